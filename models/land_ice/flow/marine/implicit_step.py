"""One Newton iteration for the velocity, the thickness and the grounding line at a step's end."""

import logging
from dataclasses import replace

import numpy as np
from dolfinx import fem

from cryofem.base import BoolArray, FloatArray, SolverError
from cryofem.forms.elements import ColumnSpace
from cryofem.forms.laws import specific_weight
from cryofem.kernels import ColumnGraph, ColumnMatrix, Layout
from cryofem.models.core import Stored, UnaffectedByStep
from cryofem.models.land_ice.flow.common import Carriage, Step
from cryofem.models.land_ice.flow.marine.floating import Floating
from cryofem.models.land_ice.flow.marine.step_means import StepMeans
from cryofem.models.land_ice.flow.viscous import Balance, Stepping, VelocityDerivative, ViscousFlow
from cryofem.solvers import Newton, Shape, ThicknessUnknown

_ROUND_OFF = 1e-9  # m
_MOST_ITERATIONS = 25  # beyond these, a shorter step is quicker


class Implicit(Stepping):
    """Accuracy alone limits the step."""

    def __init__(self, balance: Balance, base: Floating) -> None:
        self._base, self._means = base, StepMeans(balance.space)
        self.system: _System | None = None

    def carry(self, flow: ViscousFlow, step: Step, /) -> Carriage:
        with self._base.during(step):
            if not step.anticipate:
                flow.solve()
                return Carriage(flow.mass_flux())
            if not flow.is_moving:
                try:
                    flow.solve()
                except SolverError as failure:
                    raise UnaffectedByStep(str(failure)) from None
            flow.prepare()
            self.system = self.system or _System(flow, self._base, self._means)
            return self.system.solve(step)

    def stored(self) -> dict[str, Stored]:
        return self._means.stored()


class _System(Shape):
    """The thickness's equation is that of `ThicknessSolver`, which then repeats its result.

    A negative thickness stands for ice that a step removes and does not find.
    """

    def __init__(self, flow: ViscousFlow, base: Floating, means: StepMeans) -> None:
        self._flow, self._base, self._means, self._mesh = flow, base, means, flow.mesh
        vertices = ColumnSpace(flow.mesh, 1, 0)
        self._unknown, self._areas = fem.Function(vertices), flow.mesh.dual.areas
        self._derivative = VelocityDerivative(flow.mesh, flow.space.nodes)
        self._graph = ColumnGraph.of_cells(vertices.nodes, vertices.nodes)[0]
        self._by_itself = ColumnMatrix(self._graph, Layout(1, 0, 1), Layout(1, 0, 1))
        weight = specific_weight(flow.ice.constants)
        self.rates, self.head = base.rates, base.head
        self.thickness = ThicknessUnknown(
            weight, self._derivative.matrix, self._by_itself, self._by_thickness
        )
        problem = flow.problem()
        problem = replace(problem, unknowns=[*problem.unknowns, self._unknown], shape=self)
        iterations = min(flow.options.max_iterations, _MOST_ITERATIONS)
        options = replace(flow.options, max_iterations=iterations)
        self._newton = Newton(problem, options, has_energy=False)

    def solve(self, step: Step) -> Carriage:
        """Leave the unknowns at the step's end, and the mesh at its start."""
        flow, mesh, means = self._flow, self._mesh, self._means
        self._step, self._start, surface = step, mesh.thickness, mesh.surface.array.copy()
        self._faces, velocity = flow.faces(), flow.horizontal_velocity
        means.begin(step, velocity, self._start, flow.body)
        self._unknown.x.array[:] = self._start
        try:
            flow.iterate(self._newton, logging.DEBUG)
            thickness = np.where(self._thickness > _ROUND_OFF, self._thickness, 0)
            self._base.end_of_step(thickness)
            mean = means.velocity(velocity)
            lag = means.end(velocity, thickness)
        finally:
            self._base.grounded.release()
            mesh.set_extent(surface, self._start)
        return Carriage(flow.flux_of(self._faces, mean, lag), means.order, thickness)

    def apply(self) -> list[FloatArray]:
        step, thickness, own = self._step, self._thickness, slice(self._graph.rows.owned)
        terms = self._base.move_to(thickness)
        self._flux = self._flow.flux_of(
            self._faces, self._means.velocity(self._flow.horizontal_velocity)
        )
        self._carried, self._slope = self._means.thickness(thickness)
        loss = step.losses.by_flux(self._flux, self._carried) + step.losses.by_terms(thickness)
        rate = ((self._unknown.x.array - self._start) / step.length - step.gain)[own]
        return [*terms, (rate + loss) * self._areas[own]]

    def calm(self) -> None:
        """On a plain at flotation, friction may jump between the iterations without end."""
        self._base.grounded.is_held = True

    @property
    def _grows(self) -> BoolArray:
        return np.asarray((self._unknown.x.array >= 0) & ~self._step.emptied)

    @property
    def _thickness(self) -> FloatArray:
        return np.asarray(self._unknown.x.array * self._grows)

    def _by_thickness(self) -> None:
        graph, grows, step = self._graph, self._grows, self._step
        self._base.differentiate_by_thickness(grows)
        by_flux, by_terms = step.losses.derivatives(self._flux, self._carried)
        entries = (by_flux * self._slope[graph.neighbours] + by_terms) * grows[graph.neighbours]
        entries[graph.diagonal] += 1 / step.length
        self._by_itself.blocks[:, 0, 0, 0] = entries * self._areas[graph.link_rows]
        self._derivative.update(self._flux, self._flow.inflow_thickness)
        self._derivative.matrix.blocks *= self._means.weight
