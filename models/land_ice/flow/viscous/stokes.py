"""The full Stokes model."""

from typing import Literal

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import FloatArray, InputError
from cryofem.forms import stokes
from cryofem.forms.elements import ColumnSpace, columns
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw, constant
from cryofem.meshes.columns import ExtrudedMesh, MapValues
from cryofem.models.land_ice.flow.common import Sides, Step, resample
from cryofem.models.land_ice.flow.viscous.viscous_flow import ExtraTerms, ViscousFlow
from cryofem.solvers import SolverOptions

VELOCITY_DEGREES = {"taylor-hood": 2, "stabilised": 1}


class Stokes(ViscousFlow):
    """div(2 η ε(u)) − ∇p + ρ g = 0 and div u = 0, under a stress-free surface.

    Args:
        flow_law: By default `Glen()`.
        friction: Without one, the whole bed is frozen.
        frozen: With a friction law, a function of map coordinates that is true where the bed is
            frozen all the same.
        sides: For all sides, or by the name of a boundary (those not named are free): "free", a
            front under air and sea; "no-slip"; "free-slip", for a wall or a divide; a number,
            for an inflow in m/yr normal to the side; or a function from ``x``, of shape
            (dimension + 1, points), to the velocity's components, with None for one left free.
        element: "taylor-hood" has quadratic velocity and linear pressure; "stabilised" has both
            linear.
        extra_terms: A function of the velocity, its test function and the measures, whose form
            is added to the momentum residual.
    """

    _anticipates = True

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        element: Literal["taylor-hood", "stabilised"] = "taylor-hood",
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        if element not in VELOCITY_DEGREES:
            raise InputError(f"element must be {' or '.join(VELOCITY_DEGREES)}, not {element!r}")
        degree = VELOCITY_DEGREES[element]
        space = ColumnSpace(mesh, degree, degree, mesh._dimension + 1)
        super().__init__(space, flow_law, friction, frozen, sides, constants, extra_terms, solver)
        self._is_stabilised = element == "stabilised"
        self._pressure_field = fem.Function(ColumnSpace(mesh, 1, 1), name="excess_pressure")
        self._unknowns.append(self._pressure_field)
        self._former_velocity = fem.Function(space)
        self._former_rise = fem.Function(ColumnSpace(mesh, 1, 0))
        self._surface_load = constant(0.0, self.velocity)

    def _start_step(self, step: Step, /) -> None:
        if step.anticipate:
            if not self._is_moving:
                super()._start_step(step)
            self._follow_cover()
            mesh, nodes = self.mesh, self.mesh._nodes(1).distribution
            spreading = nodes.with_ghosts(self._spreading(self._mass_flux(), mesh._thickness))
            rise = np.maximum(step.gain - spreading, -mesh._thickness / step.length)
            self._former_rise.x.array[:] = rise
            self._former_velocity.x.array[:] = self.velocity.x.array
            weight = self._constants._ice_weight
            self._surface_load.value = weight * step.length
        try:
            super()._start_step(step)
        finally:
            self._surface_load.value = 0.0

    def _strain_rate(self, u: Expr) -> Expr:
        return stokes.strain_rate(u)

    def _sliding_velocity(self, u: Expr) -> Expr:
        return stokes.sliding_velocity(u, self._geometry)

    def _weak_form(self, viscosity: Expr) -> list[ufl.Form]:
        u, p = self.velocity, self._pressure_field
        v, q = ufl.TestFunction(u.function_space), ufl.TestFunction(p.function_space)
        mass = stokes.incompressibility(u, q)
        if self._is_stabilised:
            mass -= stokes.pressure_stabilisation(p, q, viscosity, self._geometry)
        forms = self._boundary_terms(viscosity)
        forms[0] += stokes.stress_divergence(u, p, v, viscosity) * self._measures.volume
        forms[1] += mass * self._measures.volume
        return forms

    def _boundary_terms(self, viscosity: Expr) -> list[ufl.Form]:
        u, p = self._unknowns
        v, q = (ufl.TestFunction(unknown.function_space) for unknown in self._unknowns)
        geometry, bed = self._geometry, self._measures.bed
        change, load = u - self._former_velocity, self._surface_load
        fssa = stokes.surface_stabilisation(change, v, self._former_rise, load, geometry)
        momentum, mass = fssa * self._measures.surface, ufl.Form([])
        if self._friction is not None:
            degree = self._space.vertical_degree
            momentum += stokes.impenetrability(u, v, viscosity, geometry, degree) * bed
            momentum += stokes.bed_pressure(p, v, geometry) * bed
            mass += stokes.bed_pressure(q, u, geometry) * bed
        return [momentum, mass]

    def _schur(self, viscosity: Expr) -> ufl.Form:
        space = self._pressure_field.function_space
        p, q = ufl.TrialFunction(space), ufl.TestFunction(space)
        integrand = p * q / (2 * viscosity)
        if self._is_stabilised:
            integrand += stokes.pressure_stabilisation(p, q, viscosity, self._geometry)
        return integrand * self._measures.volume

    @property
    def _excess_pressure(self) -> Expr:
        return self._pressure_field

    def _pressure(self) -> FloatArray:
        field, space = self._pressure_field, self._space
        elevation = self.mesh._elevation(space.nodes, space.sigma)
        weight = self._constants._ice_weight
        excess = resample(columns(field)[..., 0], field.function_space, space.nodes, space.sigma)
        return excess + weight * (elevation[:, -1:] - elevation)
