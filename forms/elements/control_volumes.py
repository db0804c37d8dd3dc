"""The control volumes around the footprint's vertices, in the words of UFL.

A test function that is 1 in one control volume and 0 in the others turns a weak form into a
finite-volume scheme. Only its values at the vertices count, so the linear element stands for it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import FloatArray, IntArray
from cryofem.forms.elements.points import point_field, set_points
from cryofem.forms.elements.spaces import ColumnSpace
from cryofem.meshes.columns import ColumnMesh, FaceMeasure


@dataclass(frozen=True)
class _Weighted:
    _weight: Expr
    _measure: FaceMeasure

    def __rmul__(self, integrand: Any) -> ufl.Form:
        return integrand * self._weight * self._measure


class MapMeasures:
    """What a term of the thickness's equation is integrated with.

    Attributes:
        area: Over the footprint, in m² of ground (m on a flowline), lumped at the vertices.
    """

    def __init__(self, mesh: ColumnMesh) -> None:
        ground = fem.Function(ColumnSpace(mesh, 1, 0))
        ground.x.array[:] = mesh.nodes(1).true_areas / mesh.nodes(1).areas
        level = -ufl.FacetNormal(mesh.domain)[mesh.dimension]
        self.area = _Weighted(ground * level, mesh.measures(None, 1).bed)


class ControlVolumes(MapMeasures):
    """Each edge runs from its tail to its head, and crosses a face in each cell beside it.

    The methods give a field's values for a face. Lengths are those on the ground.

    Attributes:
        faces: The sum over the faces.
        space: The linear functions of the map.
    """

    def __init__(self, mesh: ColumnMesh) -> None:
        super().__init__(mesh)
        self._mesh, self._dual = mesh, mesh.dual
        self.space, self.faces = ColumnSpace(mesh, 1, 0), mesh.measures().edge_middles()
        self._map_span = self.on_faces(self._dual.map_span)

    @cached_property
    def conductance(self) -> Expr:
        """The flux of −∇f through the face, per unit drop of f from the tail to the head."""
        return self.on_faces(self._dual.conductance)

    @cached_property
    def span(self) -> Expr:
        """The vector from the tail to the head."""
        return self.on_faces(self._dual.span[self._dual.edge])

    def gradient(self, field: Expr) -> Expr:
        """In the face's cell."""
        return self._scale * self._on_map(field)

    def jump(self, field: Expr) -> Expr:
        """The head's value less the tail's."""
        return ufl.dot(self._on_map(field), self._map_span)

    def tail(self, field: Expr) -> Expr:
        return field - self.jump(field) / 2

    def head(self, field: Expr) -> Expr:
        return field + self.jump(field) / 2

    def on_faces(self, values: FloatArray) -> fem.Function:
        """A new coefficient, from a row for each of the dual mesh's halves."""
        field = point_field(self._mesh, self._rule, *values.shape[1:])
        self.fill(field, values)
        return field

    def fill(self, field: fem.Function, values: FloatArray) -> None:
        dual, sides = self._dual, field.function_space.dofmap.list.shape[1]
        cells = np.zeros((len(dual.slopes), self._mesh.layers, sides, *values.shape[1:]))
        cells[dual.cell, 0, dual.side] = values
        set_points(field, cells)

    def each_face(self, value: Expr) -> tuple[ufl.Form, IntArray]:
        """A form whose vector holds the value at every face, and the halves' places in it."""
        space, dual = self._scale.function_space, self._dual
        places = space.dofmap.list[dual.cell * self._mesh.layers, dual.side]
        return value * ufl.TestFunction(space) * self.faces, places

    @cached_property
    def _rule(self) -> ufl.Integral:
        return (1.0 * self.faces).integrals()[0]

    @cached_property
    def _scale(self) -> fem.Function:
        return self.on_faces(self._dual.vertices.cell_scales[self._dual.cell])

    def _on_map(self, field: Expr) -> Expr:
        return ufl.as_vector([field.dx(i) for i in range(self._mesh.dimension)])
