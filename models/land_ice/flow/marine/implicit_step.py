"""Backward Euler for the velocity, the thickness and the grounding line together."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI
import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray, SolverError
from cryofem.forms.elements import ColumnSpace
from cryofem.forms.laws import specific_weight
from cryofem.kernels import ColumnMatrix
from cryofem.models.core import UnaffectedByStep
from cryofem.models.land_ice.flow.common import Step
from cryofem.models.land_ice.flow.marine.floating import Floating
from cryofem.models.land_ice.flow.viscous import Stepping, VelocityDerivative, ViscousFlow
from cryofem.solvers import Newton

_MOST_ITERATIONS = 20  # beyond these, a shorter step is quicker


class Implicit(Stepping):
    """Accuracy alone limits the step."""

    def __init__(self, base: Floating) -> None:
        self._base = base
        self.system: _System | None = None

    def start(self, flow: ViscousFlow, step: Step, /) -> None:
        with self._base.during(step):
            if step.anticipate and not step.empties:
                self._anticipate(flow, step)
            else:
                flow.solve()

    def _anticipate(self, flow: ViscousFlow, step: Step) -> None:
        if not flow.is_moving:
            try:
                flow.solve()
            except SolverError as failure:
                raise UnaffectedByStep(str(failure)) from None
        flow.prepare()
        self._solve(flow, step)

    def _solve(self, flow: ViscousFlow, step: Step) -> None:
        self.system = self.system or _System(flow, self._base)
        self.system.solve(step)


class ImplicitOnPlains(Implicit):
    """Where the ice moves less than a cell in the step, friction stays on the same part.

    On a plain at flotation it would otherwise jump between the iterations without end.
    """

    def _anticipate(self, flow: ViscousFlow, step: Step) -> None:
        if flow.is_moving and _cells_crossed(flow, step.length) < 1:
            flow.prepare()
            with self._base.grounded.holding():
                self._solve(flow, step)
        else:
            super()._anticipate(flow, step)


def _cells_crossed(flow: ViscousFlow, duration: float) -> float:
    nodes = flow.space.nodes
    widths = (nodes.dimension * nodes.cell_sizes) ** (1 / nodes.dimension)
    rates = flow.surface_speeds()[nodes.cell_nodes] / widths[:, None]
    return duration * float(flow.comm.allreduce(rates.max(initial=0), op=MPI.MAX))


class _System:
    """The thickness's equation is that of `ThicknessSolver`, which then repeats its result.

    A negative thickness stands for ablation that finds no ice.
    """

    def __init__(self, flow: ViscousFlow, base: Floating) -> None:
        self._flow, self._base, self._mesh = flow, base, flow.mesh
        self._thickness = fem.Function(ColumnSpace(flow.mesh, 1, 0))
        self.fields: Sequence[fem.Function] = [*base.unknowns, self._thickness]
        self._derivative = VelocityDerivative(flow.space)
        self.by_velocity: Sequence[ColumnMatrix] = [self._derivative.matrix]
        self._start = flow.mesh.thickness
        self.weight = specific_weight(flow.ice.constants)
        problem = flow.problem()
        problem = replace(problem, unknowns=[*problem.unknowns, self._thickness], shape=self)
        iterations = min(flow.options.max_iterations, _MOST_ITERATIONS)
        options = replace(flow.options, max_iterations=iterations)
        self._newton = Newton(problem, options, has_energy=False)

    def solve(self, step: Step) -> None:
        """Leave the unknowns at the step's end, and the mesh at its start."""
        mesh = self._mesh
        self._step, self._start, surface = step, mesh.thickness, mesh.surface.array.copy()
        self._thickness.x.array[:] = self._start
        try:
            self._flow.iterate(self._newton, logging.DEBUG)
            self._base.end_of_step(np.maximum(self._thickness.x.array, 0))
        finally:
            mesh.set_extent(surface, self._start)

    def follow_velocity(self) -> None:
        self._flux = self._flow.mass_flux(self._start)

    def apply(self) -> list[FloatArray]:
        step, unknown = self._step, self._thickness.x.array
        thickness, own = np.maximum(unknown, 0), slice(self._mesh.nodes(1).owned)
        base, terms = self._base.end_of_step(thickness)
        self._mesh.set_extent(base + thickness, thickness)
        self._base.place_line(thickness)
        rate = ((unknown - self._start) / step.length - step.gain)[own]
        return [*terms, (rate + step.loss(self._flux, thickness)) * self._mesh.dual.areas[own]]

    def linearise(self) -> None:
        self._derivative.update(self._flux, self._flow.inflow_thickness)
