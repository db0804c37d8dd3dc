"""DOLFINx function spaces whose unknowns are numbered column by column, from the base up."""

from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap

from cryofem.base import FloatArray, IntArray, behind
from cryofem.forms.elements.products import column_element
from cryofem.forms.elements.vertical import Profile
from cryofem.meshes.columns import ColumnMesh, ExtrudedMesh, MapValues, adjacency


class ColumnSpace(fem.FunctionSpace):
    """Continuous P(horizontal) × P(vertical). With `vertical` 0 it is constant along columns.

    Args:
        components: Length of a vector value; None for a scalar.
    """

    def __init__(
        self, mesh: ColumnMesh, horizontal: int, vertical: int, components: int | None = None
    ) -> None:
        self.extruded = mesh
        self.nodes = mesh.nodes(horizontal)
        self.vertical_degree = vertical
        self.levels = mesh.layers * vertical + 1
        self.width = components or 1

        element = column_element(mesh.dimension, horizontal, vertical)
        if components is not None:
            element = basix.ufl.blocked_element(element, shape=(components,))
        levels = np.arange(mesh.layers)[:, None] * vertical + np.arange(vertical + 1)
        cell_dofs = self.nodes.cell_nodes[:, None, :, None] * self.levels + levels[None, :, None, :]
        cell_dofs = cell_dofs.reshape(-1, self.nodes.cell_nodes.shape[1] * (vertical + 1))
        index_map = self.nodes.distribution.index_map(self.levels)
        super().__init__(mesh.domain, element, wrapped_space(mesh, element, index_map, cell_dofs))

    @property
    def column_size(self) -> int:
        return self.levels * self.width

    @cached_property
    def profile(self) -> Profile:
        return Profile.of_element(self.extruded.interfaces, self.vertical_degree)

    @property
    def sigma(self) -> FloatArray:
        return self.profile.sigma


def wrapped_space(
    mesh: ColumnMesh, element: basix.ufl._ElementBase, index_map: IndexMap, cell_dofs: IntArray
) -> dolfinx.cpp.fem.FunctionSpace_float64:
    """DOLFINx's own object for an element and a numbering of ours."""
    wrapped = fem.finiteelement(mesh.domain.topology.cell_type, element, np.float64)
    compiled, width = wrapped._cpp_object, element.block_size  # noqa: SLF001
    layout = dolfinx.cpp.fem.create_element_dof_layout(compiled, [])
    dofmap = dolfinx.cpp.fem.DofMap(layout, index_map, width, adjacency(cell_dofs), width)
    return dolfinx.cpp.fem.FunctionSpace_float64(mesh.domain._cpp_object, compiled, dofmap)  # noqa: SLF001


def columns(function: fem.Function) -> FloatArray:
    """A view of a function's values, of shape (nodes, levels, components)."""
    space = function.function_space
    return np.asarray(function.x.array.reshape(space.nodes.size, space.levels, space.width))


def map_field(mesh: ExtrudedMesh, values: MapValues) -> fem.Function:
    """A field that is constant along each column, for use as a parameter of a law.

    `values` is a number, or a function of map coordinates ``x`` of shape (dimension, points).
    """
    nodes = behind(mesh).geometry_nodes
    field = fem.Function(ColumnSpace(behind(mesh), nodes.degree, 0))
    field.x.array[:] = nodes.sample(values, "the map field")
    field.first_values = field.x.array.copy()  # so that a checkpoint can tell if it was changed
    return field
