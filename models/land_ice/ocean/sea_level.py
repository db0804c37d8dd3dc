"""A sea level that changes with time."""

from collections.abc import Callable

from dolfinx import fem

from cryofem.models.core import BuiltIn, Stored
from cryofem.models.land_ice.forcing import sea_level_after
from cryofem.models.land_ice.state import SheetStore


class SeaLevel(BuiltIn[SheetStore]):
    """Sets the `level` that the forms see, in m, from a function of the time if there is one."""

    def __init__(self, level: fem.Constant, at_time: Callable[[float], float] | None) -> None:
        self._level, self._at_time = level, at_time

    def declare(self, state: SheetStore, /) -> None:
        state.kept.append(lambda: {"sea_level": Stored(self._level.value)})

    def start(self, state: SheetStore, time: float, /) -> None:
        if self._at_time is not None:
            self.advance(state, time, 0.0)
            state.start_with(state.thickness)

    def advance(self, state: SheetStore, time: float, step: float, /) -> None:
        if self._at_time is not None:
            self._level.value = sea_level_after(self._at_time, state.mesh, time, step)
