"""Ice that would float on the ocean is lost, so the margin cannot enter the sea."""

from cryofem.base import BoolArray
from cryofem.models.land_ice.calving.icebergs import Icebergs
from cryofem.models.land_ice.geometry import Cover
from cryofem.models.land_ice.state import SheetStore


class FlotationCalving(Icebergs):
    def advance(self, state: SheetStore, time: float, step: float, /) -> None:
        super().advance(state, time, step)
        state.emptied = state.cover.ocean

    def _lost(self, cover: Cover) -> BoolArray:
        return cover.adrift | (cover.ocean & (cover.thickness > 0))

    def _describe(self, _state: SheetStore, _cover: Cover, /) -> str:
        return ""
