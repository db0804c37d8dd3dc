"""Fitting a parameter of a law to the observed surface speed."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.inversion.inversion import Objective, Progress, invert, search
    from cryofem.models.inversion.misfit import Misfit, NothingObserved
else:
    __getattr__ = on_first_use(__name__)
