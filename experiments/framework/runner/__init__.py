"""Running a case into its folder, from the command line or from a script."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.experiments.framework.runner.console import (
        output_folder,
        show_progress,
        showing_progress,
        tell,
    )
    from cryofem.experiments.framework.runner.members import finish_member
    from cryofem.experiments.framework.runner.restart import former_settings
    from cryofem.experiments.framework.runner.runner import prepare, run_case
else:
    __getattr__ = on_first_use(__name__)
