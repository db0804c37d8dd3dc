"""Ice that nothing holds is lost."""

import logging
import math

import numpy as np

from cryofem.base import BoolArray
from cryofem.models.core import BuiltIn
from cryofem.models.land_ice.geometry import Cover, describe_icebergs
from cryofem.models.land_ice.state import SheetStore

_log = logging.getLogger("cryofem")


class Icebergs(BuiltIn[SheetStore]):
    """They are booked as calving, and told of once the step stands."""

    def __init__(self) -> None:
        self._found: list[str] = []

    def advance(self, state: SheetStore, _time: float, _step: float, /) -> None:
        self._found = []
        while state.vertices.anywhere(lost := self._lost(cover := state.cover)):
            self._found.append(self._describe(state, cover))
            state.change_ice(np.where(lost, np.inf, 0), "calving", sign=-1)

    def accept(self, _state: SheetStore, time: float, /) -> float:
        for words in filter(None, self._found):
            _log.info("  at %g yr, %s: it is removed, and booked as calving", time, words)
        return math.inf

    def _lost(self, cover: Cover) -> BoolArray:
        return cover.adrift

    def _describe(self, state: SheetStore, cover: Cover, /) -> str:
        return describe_icebergs(state.mesh, cover)
