"""DOLFINx functions whose values are read and written in the order of the grid."""

from typing import Self

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from cryofem.base import FloatArray, IntArray
from cryofem.forms.seaice.elements import dg_element


class GridFunction(fem.Function):
    """On a `dolfinx_mesh` whose `cells` are (rows, columns). A vector's components come first."""

    def __init__(self, space: fem.FunctionSpace, order: IntArray) -> None:
        super().__init__(space)
        size = space.dofmap.bs
        self._order = np.add.outer(np.arange(size), size * order) if size > 1 else order

    @classmethod
    def nodal(cls, mesh: Mesh, cells: tuple[int, int], degree: int, *shape: int) -> Self:
        """In V⁽ʳ⁾, with values of shape (*shape, node rows, node columns)."""
        space = fem.functionspace(mesh, ("Lagrange", degree, shape))
        along, across = np.rint(degree * space.element.interpolation_points.T).astype(int)
        row, column = np.divmod(mesh.topology.original_cell_index[:, None], cells[1])
        order = np.empty((degree * cells[0] + 1, degree * cells[1] + 1), dtype=np.int64)
        order[degree * row + across, degree * column + along] = space.dofmap.list
        return cls(space, order)

    @classmethod
    def modal(cls, mesh: Mesh, cells: tuple[int, int], functions: int, *shape: int) -> Self:
        """In W⁽ˢ⁾, with values of shape (*shape, rows, columns, functions)."""
        element = dg_element(functions)
        space = fem.functionspace(
            mesh, basix.ufl.blocked_element(element, shape) if shape else element
        )
        order = space.dofmap.list[np.argsort(mesh.topology.original_cell_index)]
        return cls(space, order.reshape(*cells, functions).astype(np.int64))

    def read(self) -> FloatArray:
        return self.arrange(self.x.array)

    def write(self, values: ArrayLike) -> None:
        self.x.array[self._order] = values

    def arrange(self, vector: FloatArray) -> FloatArray:
        """Any vector of its space, in the shape of its values."""
        return vector[self._order]
