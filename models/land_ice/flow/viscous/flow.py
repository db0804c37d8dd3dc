"""A flow model that solves a weak form, composed of a balance, a base and a way to step."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial

import ufl
from ufl.core.expr import Expr

from cryofem.base import Field, FloatArray, SolverError
from cryofem.forms.elements import Profile, columns
from cryofem.forms.laws import constant
from cryofem.meshes.columns import Nodes
from cryofem.models.core import Stored, UnaffectedByStep
from cryofem.models.land_ice.flow.common import Carriage, Flow, Heat, History, Law, Step, resample
from cryofem.models.land_ice.flow.viscous.advective_flux import AdvectiveFlux
from cryofem.models.land_ice.flow.viscous.advective_form import AdvectiveForm
from cryofem.models.land_ice.flow.viscous.balance import Balance
from cryofem.models.land_ice.flow.viscous.bases import Base
from cryofem.models.land_ice.flow.viscous.equations import Equations
from cryofem.models.land_ice.flow.viscous.faces import Faces
from cryofem.models.land_ice.flow.viscous.heating import ColumnHeating
from cryofem.models.land_ice.flow.viscous.terms import ExtraTerms, Term, given
from cryofem.models.land_ice.geometry import Body, Fields, describe_icebergs, place_of_greatest
from cryofem.solvers import (
    EVERYWHERE,
    Convergence,
    Divergence,
    Extent,
    Newton,
    Problem,
    SolverOptions,
)

_log = logging.getLogger("cryofem")
_ADVICE = (
    "Look for spikes in the geometry and for ice that nothing holds (no friction and no fixed "
    "side); or allow more iterations (solver.max_iterations, solver.petsc.ksp_max_it), "
    "or solve directly (solver.petsc.pc_type=lu)"
)


class Stepping:
    """How the velocity for a time step is found. This one takes the geometry at its start."""

    @property
    def terms(self) -> Sequence[Term]:
        return ()

    def carry(self, flow: "ViscousFlow", _step: Step, /) -> Carriage:
        try:
            flow.solve()
        except SolverError as failure:
            raise UnaffectedByStep(str(failure)) from None
        return Carriage(flow.mass_flux())

    def stored(self) -> dict[str, Stored]:
        return {}


class ViscousFlow(Flow):
    """Its flux is its velocity times an upwind thickness."""

    def __init__(
        self,
        balance: Balance,
        base: Base,
        stepping: Stepping,
        extra_terms: ExtraTerms | None,
        options: SolverOptions | None,
    ) -> None:
        super().__init__(balance.ice, balance.unknowns + base.unknowns, base.boundary, base.survey)
        self.balance, self.base, self.stepping = balance, base, stepping
        self.extra_terms, self.options = extra_terms, options or SolverOptions()
        self.history, self.last_solve = History(self.velocity), Convergence(0, 0)
        self._ice_part, self._front_parts = object(), (object(), object(), object())
        self._heatings: dict[int, ColumnHeating] = {}
        if extra_terms is not None:
            arguments = self.velocity, ufl.TestFunction(self.space), self.mesh.measures()
            self.add_law("extra_terms", extra_terms, partial(extra_terms, *arguments))
        self._confine(self.body)
        self.prepare()

    def add_law(self, name: str, law: object, evaluate: Callable[[], object]) -> None:
        """So that checkpoints hold the fields and constants in the UFL that `evaluate` gives."""
        own = [self.velocity, self.ice.geometry.sea_level]
        self.given_laws[name] = Law(law, evaluate, own, self.mesh)

    @cached_property
    def equations(self) -> Equations:
        terms = [*self.base.terms, *self.stepping.terms, *given(self.extra_terms)]
        return Equations(
            self.balance, self.base, terms, self.history, self._parts, self._front_parts
        )

    def _read_laws(self) -> None:
        _ = self.equations

    @cached_property
    def newton(self) -> Newton:
        return Newton(self.problem(), self.options)

    def problem(self) -> Problem:
        return self._own_problem

    @cached_property
    def _own_problem(self) -> Problem:
        problem = self.equations.problem(self.unknowns, self.boundary.fixed, lambda: self._extent)
        return replace(problem, shape=self.base.shape())

    def solve(self, log_level: int = logging.DEBUG, /) -> Convergence:
        self.prepare()
        if log_level >= logging.INFO and (icebergs := describe_icebergs(self.mesh, self.cover())):
            _log.warning("%s: it is left out of the solve", icebergs)
        return self.iterate(self.newton, log_level)

    def invertible_solver(self) -> Newton:
        return super().invertible_solver() if self.base.unknowns else self.newton

    def carry(self, step: Step, /) -> Carriage:
        return self.stepping.carry(self, step)

    def prepare(self) -> None:
        """Decide what stays as it is during a solve."""
        self.base.prepare()
        self.follow_cover()

    def follow_cover(self) -> None:
        body = self.cover().body
        if body is not self.body:
            self.body = body
            self._confine(body)
            values = self.velocity.x.array.reshape(self.boundary.fixed.shape)
            body.carry_over(self.space.nodes, values, self.boundary.fixed.all(axis=1))

    def iterate(self, newton: Newton, log_level: int) -> Convergence:
        if self.extra_terms is None:
            self.base.require_held()
        if self.body.is_empty:
            return Convergence(0, 0)
        is_moving, start = self.is_moving, time.process_time()
        with self._undoing_a_failure():
            self._impose()
            self.last_solve = self._converge(newton, log_level, is_moving=is_moving)
        self.ice.seconds["iterating"] += time.process_time() - start
        return self.last_solve

    @property
    def strain_heating(self) -> Expr:
        return ufl.inner(self.equations.deviatoric_stress, self.balance.strain_rate(self.velocity))

    @property
    def basal_traction(self) -> Expr:
        if (at := self.equations.exact()).response.drag is not None:
            return at.traction
        normal = self.ice.geometry.bed_normal
        traction = -self.equations.deviatoric_stress * normal
        return traction - ufl.dot(traction, normal) * normal

    @property
    def excess_pressure(self) -> Expr:
        return self.balance.excess_pressure(self.equations.deviatoric_stress)

    def pressure(self) -> FloatArray | None:
        return self.balance.pressure()

    def mass_flux(self) -> AdvectiveFlux:
        """For the body of the last solve."""
        return self.flux_of(self.faces(), self.horizontal_velocity.copy())

    def faces(self) -> Faces:
        return Faces(self.mesh, self.space.nodes, self.mesh.thickness, self.body)

    def flux_of(
        self, faces: Faces, velocity: FloatArray, lag: FloatArray | None = None
    ) -> AdvectiveFlux:
        """From values like those of `horizontal_velocity`."""
        return AdvectiveFlux(faces, velocity, self.space.profile, self.profiles, self._heat, lag)

    @property
    def horizontal_velocity(self) -> FloatArray:
        return columns(self.velocity)[..., : self.mesh.dimension]

    @cached_property
    def flux_form(self) -> AdvectiveForm:
        return AdvectiveForm(self.mesh, self.inflow_thickness)

    def stored(self) -> dict[str, Stored]:
        return super().stored() | self.base.stored() | self.stepping.stored()

    def fields(self, nodes: Nodes, sigma: FloatArray, /) -> Fields:
        fields = super().fields(nodes, sigma)
        if (pressure := self.pressure()) is not None:
            fields["pressure"] = Field(
                resample(pressure, self.space, nodes, sigma), "Pa", "pressure"
            )
        return fields

    @property
    def _parts(self) -> tuple[object, ...]:
        """Those of the mesh that its own equations are confined to."""
        return (self._ice_part,)

    def _confine(self, body: Body) -> None:
        self.mesh.restrict(self._ice_part, body.cells)
        loaded = self.boundary.loaded | body.fronts
        for part, cells in zip(self._front_parts, loaded.T, strict=False):
            self.mesh.restrict(part, cells)
        self.base.bear_on(body.cells)
        self._extent = EVERYWHERE if body.is_whole else Extent([body.cells] * len(self.unknowns))

    def _impose(self) -> None:
        self.boundary.impose(self.velocity)

    def _converge(self, newton: Newton, log_level: int, *, is_moving: bool) -> Convergence:
        return self._by_newton(newton, log_level, is_moving=is_moving)

    def _by_newton(self, newton: Newton, log_level: int, *, is_moving: bool) -> Convergence:
        self.history.remember()
        first = Convergence(0, 0) if is_moving else self._leave_rest(newton)
        return first + newton.solve(self.history.remember, log_level)

    def _leave_rest(self, newton: Newton) -> Convergence:
        def solve(tolerance: float) -> Convergence:
            return newton.solve(self.history.remember, logging.DEBUG, tolerance=tolerance)

        return self.base.leave_rest(partial(self._cold_step, newton), solve)

    def _cold_step(self, newton: Newton) -> Convergence:
        self.history.cold.value = 1.0
        try:
            return Convergence(1, newton.linear_step())
        finally:
            self.history.cold.value = 0.0

    @contextmanager
    def _undoing_a_failure(self) -> Iterator[None]:
        cover = self.cover()
        before = [unknown.x.array.copy() for unknown in self.unknowns]
        try:
            yield
            self._check_speed()
        except SolverError as error:
            for unknown, values in zip(self.unknowns, before, strict=True):
                unknown.x.array[:] = values
            cause = str(error)
            if isinstance(error, Divergence):
                place = place_of_greatest(self.mesh, cover, self.space.nodes, error.sizes)
                cause += f", worst at {place}"
            raise SolverError(f"{self.ice.name}: {cause}. {_ADVICE}") from None

    def _heat(self, rule: Profile) -> Heat:
        if len(rule.heights) not in self._heatings:
            response = self.equations.exact().response
            speed, drag = response.basal_speed, response.drag
            friction = speed * (constant(0.0, speed) if drag is None else drag)
            measures = self.mesh.measures(*self.equations.degrees, (self._ice_part,))
            self._heatings[len(rule.heights)] = ColumnHeating(
                self.mesh,
                measures,
                self.heating(),
                friction,
                rule,
                reference=self.options.reference,
            )
        return self._heatings[len(rule.heights)]()
