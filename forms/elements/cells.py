"""Map fields that jump from cell to cell."""

from functools import cache

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray
from cryofem.forms.elements.products import interior_element
from cryofem.forms.elements.spaces import wrapped_space
from cryofem.meshes.columns import EXTRUDED_CELL_TYPES, ColumnMesh, tensor_points
from cryofem.meshes.footprints import CELL_TYPES, lagrange


class CellSpace(fem.FunctionSpace):
    """In each column of cells, the polynomial of this degree through values at `points`.

    Those are the points of the horizontal rule of twice the degree, which gives them these
    `shares` of the cell. The values are numbered cell after cell.
    """

    def __init__(self, mesh: ColumnMesh, degree: int, components: int | None = None) -> None:
        self.points, weights = basix.make_quadrature(CELL_TYPES[mesh.dimension], 2 * degree)
        self.shares, element = weights / weights.sum(), _element(mesh.dimension, degree)
        if components is not None:
            element = basix.ufl.blocked_element(element, shape=(components,))
        cells = mesh.partition.cells
        dofs = np.arange(cells.size * len(self.points)).reshape(-1, len(self.points))
        index_map = cells.index_map(len(self.points))
        space = wrapped_space(mesh, element, index_map, np.repeat(dofs, mesh.layers, axis=0))
        super().__init__(mesh.domain, element, space)


@cache
def _element(dimension: int, degree: int) -> basix.ufl._ElementBase:
    across = lagrange(CELL_TYPES[dimension], degree)
    points = np.asarray(basix.make_quadrature(CELL_TYPES[dimension], 2 * degree)[0])

    def basis(places: FloatArray) -> FloatArray:
        return np.asarray(across.tabulate(0, np.ascontiguousarray(places[:, :-1]))[0, :, :, 0].T)

    return interior_element(
        EXTRUDED_CELL_TYPES[dimension],
        basis,
        tensor_points(points, np.full(1, 0.5)),
        np.eye(len(points)),
        basix.SobolevSpace.L2,
        (0, degree),
    )
