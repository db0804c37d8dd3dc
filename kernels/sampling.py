"""Values of UFL expressions: along the columns at the vertices, or at the points of the bed."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.forms.elements import ColumnSpace
from cryofem.kernels.assembly import Integral
from cryofem.meshes.columns import ColumnMeasures, ColumnMesh


class ColumnSampler:
    """Evaluates a continuous scalar expression at `heights`, fractions of each layer."""

    def __init__(
        self, expression: Expr, mesh: ColumnMesh, heights: FloatArray, layers: int | None = None
    ) -> None:
        vertices, measures = mesh.nodes(1), mesh.measures()
        self._stride, self._layers = mesh.layers, np.arange(layers or mesh.layers, dtype=np.int32)
        self._shape = vertices.size, len(self._layers) * len(heights)
        corners = vertices.cell_nodes.shape[1]
        _, first = np.unique(vertices.cell_nodes, return_index=True)
        self._cell, self._corner = np.divmod(first, corners)
        self._kernels = [
            Integral(expression * measures.column(corner, heights), sample=True)
            for corner in range(corners)
        ]

    def __call__(self, wanted: BoolArray) -> FloatArray:
        """Shape (vertices, points from the base up); zero in the columns that are not wanted."""
        values = np.zeros(self._shape)
        for corner, kernel in enumerate(self._kernels):
            if not kernel.is_zero:
                nodes = np.flatnonzero(wanted & (self._corner == corner))
                cells = (self._cell[nodes, None] * self._stride + self._layers).astype(np.int32)
                part = np.empty((len(nodes), self._shape[1]))
                kernel.run(cells.ravel(), part)
                values[nodes] = part
        return values


class PointSampler:
    """Evaluates several expressions of the map at the horizontal points of the `measures`."""

    def __init__(
        self, expressions: Sequence[Expr], mesh: ColumnMesh, measures: ColumnMeasures
    ) -> None:
        test = ufl.TestFunction(ColumnSpace(mesh, 1, 0, len(expressions)))
        form = ufl.dot(ufl.as_vector(expressions), test) * measures.points_of_the_bed()
        self._kernel, self._layers = Integral(form, sample=True), mesh.layers
        self._shape = len(form.integrals()[0].metadata()["quadrature_weights"]), len(expressions)

    @property
    def cells(self) -> IntArray:
        """The local footprint cells that the measures are confined to."""
        return self._kernel.cells // self._layers

    def __call__(self, cells: IntArray) -> FloatArray:
        """Shape (cells, points, expressions)."""
        values = np.empty((len(cells), *self._shape))
        self._kernel.run(cells * np.int32(self._layers), values)
        return values
