"""Fitting parameters of the laws to the observed surface speed or velocity."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.inversion.controls import Control, FreeOn, NoShelves
    from cryofem.models.inversion.inversion import Progress, invert, search
    from cryofem.models.inversion.misfit import Misfit, NothingObserved, Observed
    from cryofem.models.inversion.objective import Objective
else:
    __getattr__ = on_first_use(__name__)
