"""The grounded part of the base, as a factor for integrals over it."""

import basix
import numpy as np
from dolfinx import fem

from cryofem.meshes._arrays import BoolArray, FloatArray
from cryofem.meshes._cuts import Cuts
from cryofem.meshes._extruded import ExtrudedMesh
from cryofem.meshes._lattice import CELL_TYPES


class StepFunction:
    """1 where a linear map field is not negative, and 0 elsewhere.

    In a cell that the field's zero cuts, `function` is the step's projection onto quadratics, from
    a quadrature split at the cut. Any rule of degree 4 then integrates a quadratic over the part
    exactly, and the integral moves smoothly with the cut.
    """

    def __init__(self, mesh: ExtrudedMesh) -> None:
        space = fem.functionspace(mesh.domain, ("DG", 2))
        self.function = fem.Function(space)
        self._dofs = space.dofmap.list.reshape(-1, mesh.layers, space.element.space_dimension)
        self._corners = mesh._nodes(1).cell_nodes
        self._cell = CELL_TYPES[mesh._dimension]
        self._points, self._weights = basix.make_quadrature(self._cell, 2)
        self._ones = np.ones(space.element.space_dimension)
        self._at_dofs = self._orthonormal(space.element.interpolation_points[:, :-1])

    def place(self, values: FloatArray, levels: FloatArray | float = 0.0) -> None:
        """From the field at the vertices.

        With `levels`, of shape (cells, count), it is the mean of the steps at those values.
        """
        shifted = values[self._corners][:, None] - np.atleast_2d(levels)[..., None]
        count = shifted.shape[1]
        cuts = Cuts(shifted.reshape(-1, shifted.shape[2]))
        in_cells = np.outer(cuts.background.reshape(-1, count).sum(axis=1), self._ones)
        if len(cuts.cells):
            points = cuts.to_cell(self._points)
            basis = self._orthonormal(points.reshape(-1, points.shape[2]))
            moments = basis.reshape(-1, *points.shape[:2]) @ self._weights * cuts.signed_shares
            np.add.at(in_cells, cuts.cells // count, moments.T @ self._at_dofs)
        self.function.x.array[self._dofs] = in_cells[:, None] / count

    def fill(self, cells: BoolArray) -> None:
        """With 1 in these local cells, and 0 in the others."""
        self.function.x.array[self._dofs] = cells[:, None, None]

    def _orthonormal(self, points: FloatArray) -> FloatArray:
        legendre, points = basix.PolynomialType.legendre, np.ascontiguousarray(points)
        return np.asarray(basix.tabulate_polynomials(legendre, self._cell, 2, points))
