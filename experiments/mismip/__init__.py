"""The MISMIP flowline experiments (Pattyn et al. 2012)."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.experiments.mismip.marine import Marine, first_line, marine_sheet
    from cryofem.experiments.mismip.setup import flowline
else:
    __getattr__ = on_first_use(__name__)
