"""What Stokes and Blatter-Pattyn share: laws, boundary conditions and the nonlinear solve."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from cryofem.base import FloatArray, SolverError
from cryofem.forms import momentum
from cryofem.forms.elements import ColumnSpace, Profile
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw, constant
from cryofem.meshes.columns import MapValues, Measures
from cryofem.models.land_ice.flow.common import (
    Heat,
    History,
    LawArgument,
    Sides,
    Step,
    StressBalance,
    extra_terms_of,
    invert,
)
from cryofem.models.land_ice.flow.viscous.advective_flux import AdvectiveFlux
from cryofem.models.land_ice.flow.viscous.heating import ColumnHeating
from cryofem.models.land_ice.geometry import Body, describe_icebergs, place_of_greatest
from cryofem.solvers import (
    EVERYWHERE,
    Convergence,
    Divergence,
    Extent,
    Newton,
    Problem,
    SolverOptions,
)

type ExtraTerms = Callable[[Expr, Expr, Measures], ufl.Form]

_log = logging.getLogger("cryofem")
LEAST_STRAIN_RATE = 1e-7  # 1/yr
LEAST_SPEED = 1e-4  # m/yr
_ADVICE = (
    "Look for spikes in the geometry and for ice that nothing holds (no friction and no fixed "
    "side); or allow more iterations (solver.max_iterations, solver.petsc.ksp_max_it), "
    "or solve directly (solver.petsc.pc_type=lu)"
)


class ViscousFlow(StressBalance):
    """A subclass gives the strain rate, the sliding velocity and the weak form.

    A model that covers a part of the mesh for a `leader` shares its sea and its iteration.
    """

    _part: object = None
    _ice_part: object
    _front_parts: tuple[object, ...]

    def __init__(
        self,
        space: ColumnSpace,
        flow_law: FlowLaw | None,
        friction: FrictionLaw | None,
        frozen: MapValues | None,
        sides: Sides,
        constants: Constants | None,
        extra_terms: ExtraTerms | None,
        solver: SolverOptions | None,
        leader: "ViscousFlow | None" = None,
    ) -> None:
        super().__init__(space, flow_law, friction, frozen, sides, constants)
        self._ice_part = leader._ice_part if leader else object()
        self._front_parts = leader._front_parts if leader else (object(), object(), object())
        if leader is not None:
            self._geometry, self._seconds = leader._geometry, leader._seconds
            self._boundary.walls, self._survey = leader._boundary.walls, leader._survey
        self._extent = EVERYWHERE
        if leader is None:
            self._place_fronts()
        self._extra_terms = extra_terms
        self._options = solver or SolverOptions()
        self._degrees = 2 * space.nodes.degree, 2 * self._vertical_points - 1
        self._measures = self._own_measures(*self._degrees)
        self._given_laws["extra_terms"] = extra_terms_of(self)
        self._history: History = History(self.velocity, leader._history if leader else None)
        self._heating: dict[int, ColumnHeating] = {}

        geometry = self._geometry
        basal_stress = momentum.driving_stress(geometry, self._constants)
        stress = basal_stress * ufl.sqrt((geometry.depth / geometry.thickness) ** 2 + 0.1)
        self._rate = LawArgument(
            lambda u: self._strain_rate(u) / np.sqrt(2),
            self._history,
            LEAST_STRAIN_RATE,
            invert(self._stress_at_rate, stress, 1e-3, 1e3),
        )
        self._speed = LawArgument(
            self._sliding_velocity,
            self._history,
            LEAST_SPEED,
            invert(self._basal_stress, basal_stress, 10.0, 1e3),
        )

    @abstractmethod
    def _strain_rate(self, u: Expr) -> Expr: ...

    @abstractmethod
    def _sliding_velocity(self, u: Expr) -> Expr: ...

    @abstractmethod
    def _weak_form(self, viscosity: Expr) -> list[ufl.Form]:
        """For each unknown, the residual's terms other than gravity, friction and fronts."""

    def _own_measures(self, horizontal: int, vertical: int) -> Measures:
        return self.mesh._measures(horizontal, vertical, (self._part, self._ice_part))

    def _schur(self, _viscosity: Expr, /) -> ufl.Form | None:
        return None

    def solve(self) -> Convergence:
        return self._solve(logging.INFO)

    def _start_step(self, _step: Step, /) -> None:
        self._solve(logging.DEBUG)

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self._problem(), self._options)

    def _solve(self, log_level: int) -> Convergence:
        self._prepare()
        cover = self._present_cover()
        if log_level >= logging.INFO and (icebergs := describe_icebergs(self.mesh, cover)):
            _log.warning("%s: it is left out of the solve", icebergs)
        return self._iterate(self._newton, log_level)

    def _prepare(self) -> None:
        """Decide what stays as it is during a solve."""
        self._follow_cover()

    def _follow_cover(self) -> None:
        body = self._present_cover().body
        if body is not self._body:
            self._body = body
            self._confine(body)
            values = self.velocity.x.array.reshape(self._boundary.fixed.shape)
            body.carry_over(self._space.nodes, values, self._boundary.fixed.all(axis=1))

    def _confine(self, body: Body) -> None:
        self.mesh._restrict(self._ice_part, body.cells)
        self._place_fronts()
        self._extent = EVERYWHERE if body.is_whole else Extent([body.cells] * len(self._unknowns))

    def _place_fronts(self) -> None:
        loaded = self._boundary.loaded | self._body.fronts
        for part, cells in zip(self._front_parts, loaded.T, strict=False):
            self.mesh._restrict(part, cells)

    def _iterate(self, newton: Newton, log_level: int) -> Convergence:
        if self._body.is_empty:
            return Convergence(0, 0)
        is_moving = self._is_moving
        with self._undoing_a_failure():
            self._impose()
            self._history.remember()
            first = Convergence(0, 0) if is_moving else self._leave_rest(newton)
            return first + newton.solve(self._history.remember, log_level)

    def _impose(self) -> None:
        self._boundary.impose(self.velocity)

    @contextmanager
    def _undoing_a_failure(self) -> Iterator[None]:
        cover = self._present_cover()
        before = [unknown.x.array.copy() for unknown in self._unknowns]
        try:
            yield
            self._check_speed()
        except SolverError as error:
            for unknown, values in zip(self._unknowns, before, strict=True):
                unknown.x.array[:] = values
            cause = str(error)
            if isinstance(error, Divergence):
                place = place_of_greatest(self.mesh, cover, self._space.nodes, error.sizes)
                cause += f", worst at {place}"
            raise SolverError(f"{type(self).__name__}: {cause}. {_ADVICE}") from None

    @property
    def strain_heating(self) -> Expr:
        return ufl.inner(self._deviatoric_stress, self._strain_rate(self.velocity))

    @property
    def basal_traction(self) -> Expr:
        if self._friction is not None:
            return self._friction_traction(self._speed.exact)
        normal = self._geometry.bed_normal
        traction = -self._deviatoric_stress * normal
        return traction - ufl.dot(traction, normal) * normal

    @property
    def _deviatoric_stress(self) -> Expr:
        return 2 * self._flow_law.viscosity(self._rate.exact) * self._strain_rate(self.velocity)

    @property
    def _excess_pressure(self) -> Expr:
        """p − ρ g (s − z) in Pa, which is τ_zz where the vertical stress is hydrostatic."""
        return self._deviatoric_stress[self.mesh._dimension, self.mesh._dimension]

    def _mass_flux(self, start: FloatArray | None = None) -> AdvectiveFlux:
        """For the body of the last solve. `start` is the thickness, if not the mesh's."""
        thickness = self.mesh._thickness if start is None else start
        return AdvectiveFlux(self.velocity, self._heat, thickness, self._body)

    def _heat(self, rule: Profile) -> Heat:
        if len(rule.heights) not in self._heating:
            speed = self._speed.exact
            friction = (
                self._contact
                * self._basal_stress(speed)
                * speed
                * constant(self._friction is not None, speed)
            )
            measures = self.mesh._measures(*self._degrees, (self._ice_part,))
            self._heating[len(rule.heights)] = ColumnHeating(
                self.mesh, measures, self.strain_heating, friction, rule
            )
        return self._heating[len(rule.heights)]()

    @property
    def _contact(self) -> Expr | float:
        """The share of the base on which friction acts."""
        return 1.0

    @property
    def _slope(self) -> Expr:
        """Of the surface, as gravity acts on it."""
        return self._geometry.surface_slope

    def _friction_traction(self, speed: Expr) -> Expr:
        return (
            self._contact
            * self._basal_stress(speed)
            / speed
            * self._sliding_velocity(self.velocity)
        )

    def _residuals(self, rate: Expr, speed: Expr) -> list[ufl.Form]:
        v = ufl.TestFunction(self._space)
        geometry, measures = self._geometry, self._measures
        forms = self._weak_form(self._flow_law.viscosity(rate))
        forms[0] += (
            momentum.driving_force(v, self._slope, geometry, self._constants) * measures.volume
        )
        fronts = measures._fronts(self._front_parts)
        forms[0] += momentum.front_pressure(v, geometry, self._constants) * fronts
        if self._friction is not None:
            drag = ufl.dot(self._friction_traction(speed), self._sliding_velocity(v))
            forms[0] += drag * measures.bed
        if self._extra_terms is not None:
            forms[0] += self._extra_terms(self.velocity, v, measures)
        return forms

    def _problem(self) -> Problem:
        damped = self._residuals(self._rate.damped, self._speed.damped)
        in_volume = self._unknowns[:2]
        return Problem(
            unknowns=self._unknowns,
            residuals=self._residuals(self._rate.exact, self._speed.exact),
            jacobian=[[ufl.derivative(form, x) for x in in_volume] for form in damped],
            fixed=self._boundary.fixed,
            walls=self._boundary.walls,
            schur=self._schur(self._flow_law.viscosity(self._rate.exact)),
            extent=lambda: self._extent,
            seconds=self._seconds,
        )

    def _leave_rest(self, newton: Newton) -> Convergence:
        self._history.cold.value = 1.0
        try:
            return Convergence(1, newton.linear_step())
        finally:
            self._history.cold.value = 0.0
