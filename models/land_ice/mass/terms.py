"""A user's terms in the thickness's equation. Both paths follow any form."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import FloatArray, SolverError
from cryofem.forms.elements import ColumnSpace, MapMeasures
from cryofem.forms.laws import constant
from cryofem.kernels import ColumnGraph, MatrixAssembler, VectorAssembler
from cryofem.models.core import AddedTerms, State, TermFunction
from cryofem.models.land_ice.flow.common import Flow, Law
from cryofem.solvers import OwnRows

ACCOUNT = "extra_terms"


class ThicknessTerms:
    """Their loss of ice, in m/yr at the owned vertices."""

    def __init__(self, function: TermFunction, flow: Flow) -> None:
        self._function, self._terms = function, AddedTerms(function, "IceSheet", ("state",))
        self._mesh, self._is_reference = flow.mesh, flow.options.reference
        self._thickness = fem.Function(ColumnSpace(flow.mesh, 1, 0))
        self._measures, self._vertices = MapMeasures(flow.mesh), flow.mesh.nodes(1)
        self._areas = self._vertices.true_areas[: self._vertices.owned]

    def join(self, state: State) -> Law:
        """Returns their fields and constants, for checkpoints."""
        self._state = state
        return Law(
            self._function, self._form, [self._thickness, 1.0 * self._measures.area], self._mesh
        )

    def prepare(self) -> None:
        """Raises InputError if the function gives no form."""
        _ = self._assemblers

    def loss(self, thickness: FloatArray) -> FloatArray:
        self._thickness.x.array[:] = thickness
        loss = self._assemblers[0]() / self._areas
        if self._vertices.anywhere(~np.isfinite(loss)):
            raise SolverError(f"{self._terms.name} is infinite or NaN; it also acts on bare ground")
        return loss

    def derivative(self) -> FloatArray:
        """At the last thickness, on the links between the vertices that share a cell."""
        entries = self._assemblers[1]() / self._areas[self._graph.link_rows]
        return np.nan_to_num(entries, nan=0, posinf=0, neginf=0)  # as that of √H on bare ground

    def _form(self) -> ufl.Form:
        test = ufl.TestFunction(self._thickness.function_space)
        return self._terms.form(self._thickness, test, self._measures, {"state": self._state})

    @cached_property
    def _graph(self) -> ColumnGraph:
        return ColumnGraph.of_cells(self._vertices, self._vertices)[0]

    @cached_property
    def _assemblers(self) -> tuple[Callable[[], FloatArray], Callable[[], FloatArray]]:
        form, graph, own = self._form(), self._graph, slice(len(self._areas))
        # This zero keeps the derivative from being an empty form.
        zero = constant(0.0, self._thickness) * self._thickness
        form += zero * ufl.TestFunction(self._thickness.function_space) * self._measures.area
        derivative = ufl.derivative(form, self._thickness)
        if self._is_reference:
            rows, matrix = OwnRows(form), OwnRows(derivative)
            return (
                lambda: rows.vector()[own],
                lambda: np.asarray(matrix.matrix()[graph.link_rows, graph.neighbours]),
            )
        vector, blocks = VectorAssembler(form), MatrixAssembler(derivative)
        return (lambda: vector.assemble()[:, 0]), (lambda: blocks.assemble().blocks[:, 0, 0, 0])
