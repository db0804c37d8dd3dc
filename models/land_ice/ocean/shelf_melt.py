"""Melt under floating ice, at a rate that the user gives."""

import numpy as np

from cryofem.models.core import BuiltIn
from cryofem.models.land_ice.forcing import Forcing, step_mean
from cryofem.models.land_ice.state import SheetStore


class ShelfMelt(BuiltIn[SheetStore]):
    """In m/yr of ice. Only wholly floating cells melt (Seroussi and Morlighem 2018)."""

    def __init__(self, rate: Forcing) -> None:
        self._rate = rate

    def advance(self, state: SheetStore, time: float, step: float, /) -> None:
        mesh, survey, cover = state.mesh, state.survey, state.cover
        is_free = survey.flotation.grounded_fractions(state.thickness) == 0
        share = state.vertices.average(np.repeat(is_free[:, None], mesh.dimension + 1, axis=1))
        melt = step_mean(self._rate, mesh, time, step, "shelf_melt", survey.base(state.thickness))
        state.melt += share * melt * cover.share * cover.ocean
