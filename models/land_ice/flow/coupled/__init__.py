"""Stokes joined to the shallow shelf (van Dongen et al. 2018)."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.coupled.flow import CoupledFlow
    from cryofem.models.land_ice.flow.coupled.interface import Coupling
    from cryofem.models.land_ice.flow.coupled.turns import TakingTurns
else:
    __getattr__ = on_first_use(__name__)
