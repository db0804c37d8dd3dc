"""What the command does, for a script: `load` a file's simulation, and `run` it or any other."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.experiments.scripting.loading import load
    from cryofem.experiments.scripting.running import run
else:
    __getattr__ = on_first_use(__name__)
