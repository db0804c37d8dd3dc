"""The ice on which a step's forcing acts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.models.land_ice.state.sheet_store import SheetStore


@dataclass(frozen=True)
class Midway:
    """A step of second order takes the ice that it foresees for its middle; any other, its start's.

    Elevations are above the mesh's tilted plane.
    """

    base: FloatArray
    surface: FloatArray
    footing: FloatArray
    ocean: BoolArray

    @classmethod
    def of(cls, state: SheetStore, step: float) -> Self:
        survey, thickness, ocean = state.survey, state.thickness, state.cover.ocean
        base, footing = survey.base(thickness), survey.flotation.footing(thickness)
        if state.trend.order == 1:
            return cls(base, state.mesh.surface.array, footing, ocean)
        gain = np.maximum(step / 2 * state.rate, -thickness / 2)
        later = footing + gain
        base = base - survey.flotation.draught_ratio * (
            np.minimum(later, 0) - np.minimum(footing, 0)
        )
        ocean = (later < 0) & (ocean | (state.mesh.dual.around(ocean) > 0) & (footing >= 0))
        return cls(base, base + thickness + gain, later, ocean)
