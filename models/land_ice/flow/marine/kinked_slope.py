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
        self._rates = np.zeros((2, vertices.nodes.size))
        line.rates += zip((self._clearance.x, self._gap.x), self._rates, strict=True)
        line.slope = subgrid_slope(
            self._clearance, self._gap, line.grounded.projection, line.ice.geometry
        )

    def place(self, footing: FloatArray, /) -> None:
        self._clearance.x.array[:] = -self._line.flotation.draught_ratio * footing
        self._gap.x.array[:] = np.maximum(self._clearance.x.array, 0)

    def differentiate(self, rate: FloatArray, /) -> None:
        self._rates[:] = -self._line.flotation.draught_ratio * rate
        self._rates[1] *= self._clearance.x.array > 0
