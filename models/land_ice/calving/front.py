"""A front moves on with the ice that has crossed it."""

from cryofem.models.core import BuiltIn
from cryofem.models.land_ice.geometry import advance_front
from cryofem.models.land_ice.mass import Thickness
from cryofem.models.land_ice.state import SheetStore


class FrontAdvance(BuiltIn[SheetStore]):
    """It follows the `Thickness`, and leaves the mesh at the new ice."""

    def __init__(self, thickness: Thickness) -> None:
        self._thickness = thickness

    def advance(self, state: SheetStore, _time: float, _step: float, /) -> None:
        start, survey = self._thickness.first_cover, state.survey
        if start.body.is_whole:
            survey.partly_filled[:] = 0
        else:
            survey.partly_filled[:], calved = advance_front(state.mesh.dual, start, state.thickness)
            state.budget.book({"calving": calved})
            survey.flotation.release(state.thickness, ~start.body.vertices)
        state.place()
