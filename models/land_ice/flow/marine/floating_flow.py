"""What the models with floating ice share: the grounded part, and an implicit step."""

import logging
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import FloatArray, InputError, SolverError
from cryofem.forms import subgrid_slope
from cryofem.forms.elements import ColumnSpace
from cryofem.kernels import ColumnMatrix
from cryofem.models.core import Stored, UnaffectedByStep
from cryofem.models.land_ice.flow.common import Step
from cryofem.models.land_ice.flow.marine.step_function import SHARP, StepFunction
from cryofem.models.land_ice.flow.viscous import VelocityDerivative, ViscousFlow
from cryofem.models.land_ice.geometry import Anchors
from cryofem.solvers import Convergence, Newton

_MOST_ITERATIONS = 20  # beyond these, a shorter step is quicker


class FloatingFlow(ViscousFlow):
    """The base that the mesh was given is the bed."""

    _floats = True
    _levels = SHARP

    def _prepare_grounding(self, *, subgrid: bool, keeps_centre: bool = False) -> None:
        self._subgrid = self._survey.subgrid = subgrid
        self._survey.anchors = Anchors(self.mesh, self._space.nodes, self._boundary.restraints)
        self._grounded = StepFunction(self.mesh, self._degrees[0], keeps_centre=keeps_centre)
        vertices = ColumnSpace(self.mesh, 1, 0)
        self._clearance, self._gap = fem.Function(vertices), fem.Function(vertices)
        cover = self._present_cover()
        self._starts_adrift = cover.body.is_empty and vertices.nodes.anywhere(cover.adrift)
        self._survey.anchors.hold_all = self._starts_adrift
        self._survey.forget()
        self._confine(self._body)
        self._fix_contact()

    def _fix_contact(self) -> None:
        """Float the mesh, and decide what stays as it is during a solve."""
        mesh, flotation, thickness = self.mesh, self._flotation, self.mesh._thickness
        is_grounded = flotation.footing(thickness) > 0
        if self._friction is None and mesh.comm.allreduce(np.count_nonzero(is_grounded)):
            raise InputError(f"{type(self).__name__}: grounded ice needs a friction law")
        mesh._set_extent(flotation.base(thickness) + thickness, thickness)
        self._grounded.fill(flotation.on_bed(thickness))
        self._place_line(thickness)
        self._follow_cover()

    def _prepare(self) -> None:
        self._fix_contact()

    def _iterate(self, newton: Newton, log_level: int) -> Convergence:
        if self._starts_adrift and self._extra_terms is None:
            raise UnaffectedByStep(
                f"{type(self).__name__}: nothing holds the ice. It floats, and no side keeps it "
                "from drifting or turning"
            )
        return super()._iterate(newton, log_level)

    def _state(self) -> dict[str, Stored]:
        nodes, marks = self.mesh._nodes(1), self._survey.partly_filled
        return super()._state() | {"partly_filled": Stored(marks, nodes.ids, nodes.owned, since=2)}

    def _place_line(self, thickness: FloatArray) -> None:
        if self._subgrid:
            footing = self._flotation.footing(thickness)
            self._grounded.place(footing, self._levels)
            self._clearance.x.array[:] = -self._flotation.draught_ratio * footing
            self._gap.x.array[:] = np.maximum(self._clearance.x.array, 0)

    @property
    def _slope(self) -> Expr:
        return subgrid_slope(self._clearance, self._gap, self._grounded.projection, self._geometry)

    @property
    def _base_fields(self) -> list[fem.Function]:
        """Unknowns at the vertices that place the base."""
        return []

    @abstractmethod
    def _end_of_step(self, thickness: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        """The base's elevation, and the nodal terms in the equations of `_base_fields`."""

    def _start_step(self, step: Step, /) -> None:
        if not step.anticipate:
            self._solve(logging.DEBUG)
            return
        if not self._is_moving:
            try:
                self._solve(logging.DEBUG)
            except SolverError as failure:
                raise UnaffectedByStep(str(failure)) from None
        self._fix_contact()
        self._implicit_step(step)

    @cached_property
    def _implicit_step(self) -> "ImplicitStep":
        return ImplicitStep(self)


class ImplicitStep:
    """Backward Euler for the velocity, the thickness and the grounding line together.

    The thickness's equation is that of `ThicknessSolver`, which then repeats its result. A negative
    value stands for ablation that finds no ice. Accuracy alone limits the step.
    """

    def __init__(self, flow: FloatingFlow) -> None:
        self._flow, self._mesh = flow, flow.mesh
        self._thickness = fem.Function(ColumnSpace(flow.mesh, 1, 0))
        self.fields: Sequence[fem.Function] = [*flow._base_fields, self._thickness]
        self._derivative = VelocityDerivative(flow._space)
        self.by_velocity: Sequence[ColumnMatrix] = [self._derivative.matrix]
        self._start = flow.mesh._thickness
        self.weight = flow._constants.ice_density * flow._constants.gravity
        problem = flow._problem()
        problem = replace(problem, unknowns=[*problem.unknowns, self._thickness], shape=self)
        iterations = min(flow._options.max_iterations, _MOST_ITERATIONS)
        options = replace(flow._options, max_iterations=iterations)
        self._newton = Newton(problem, options, has_energy=False)

    def __call__(self, step: Step) -> None:
        """Leave the unknowns at the step's end, and the mesh at its start."""
        flow, mesh = self._flow, self._mesh
        self._step, self._start, surface = step, mesh._thickness, mesh._surface.array.copy()
        self._thickness.x.array[:] = self._start
        try:
            flow._iterate(self._newton, logging.DEBUG)
            flow._end_of_step(np.maximum(self._thickness.x.array, 0))
        finally:
            mesh._set_extent(surface, self._start)

    def follow_velocity(self) -> None:
        self._flux = self._flow._mass_flux(self._start)

    def apply(self) -> list[FloatArray]:
        flow, step, unknown = self._flow, self._step, self._thickness.x.array
        thickness, own = np.maximum(unknown, 0), slice(self._mesh._nodes(1).owned)
        base, terms = flow._end_of_step(thickness)
        self._mesh._set_extent(base + thickness, thickness)
        flow._place_line(thickness)
        rate = ((unknown - self._start) / step.length - step.gain)[own]
        return [
            *terms,
            (rate + flow._spreading(self._flux, thickness)) * self._mesh._dual.areas[own],
        ]

    def linearise(self) -> None:
        self._derivative.update(self._flux, self._flow._inflow_thickness)
