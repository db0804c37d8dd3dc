"""Snow and ablation that the user gives."""

from cryofem.models.core import BuiltIn
from cryofem.models.land_ice.forcing import Forcing, step_mean
from cryofem.models.land_ice.state import Midway, SheetStore


class MassBalance(BuiltIn[SheetStore]):
    """In m/yr of ice. What falls on open water is lost."""

    def __init__(self, rate: Forcing) -> None:
        self._rate = rate

    def advance(self, state: SheetStore, time: float, step: float, /) -> None:
        surface = Midway.of(state, step).surface
        rate = step_mean(self._rate, state.mesh, time, step, "mass_balance", surface)
        state.gain += rate * state.cover.share
