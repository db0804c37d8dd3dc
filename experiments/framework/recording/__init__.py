"""What a run leaves: its time series, frames, fields and checkpoints."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.experiments.framework.recording.checkpoints import (
        began_in_first_format,
        load_checkpoint,
        save_checkpoint,
    )
    from cryofem.experiments.framework.recording.fields import (
        Model,
        save_fields,
        snapshot_of,
        write_fields,
    )
    from cryofem.experiments.framework.recording.keeping import Keeper, comparing
    from cryofem.experiments.framework.recording.recording import Recording, Row
else:
    __getattr__ = on_first_use(__name__)
