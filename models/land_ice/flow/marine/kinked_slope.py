"""A surface slope that changes where the friction does, and not at a vertex."""

import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray
from cryofem.forms import subgrid_slope
from cryofem.forms.elements import ColumnSpace
from cryofem.models.land_ice.flow.marine.line import Line, SubgridTerm


class KinkedSlope(SubgridTerm):
    def __init__(self, line: Line) -> None:
        super().__init__(line)
        vertices = ColumnSpace(line.ice.mesh, 1, 0)
        self._clearance, self._gap = fem.Function(vertices), fem.Function(vertices)
        line.slope = subgrid_slope(
            self._clearance, self._gap, line.grounded.projection, line.ice.geometry
        )

    def place(self, footing: FloatArray, /) -> None:
        self._clearance.x.array[:] = -self._line.flotation.draught_ratio * footing
        self._gap.x.array[:] = np.maximum(self._clearance.x.array, 0)
