"""The full Stokes equations, for the velocity and the pressure."""

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import FloatArray, InputError
from cryofem.forms import stokes
from cryofem.forms.elements import ColumnSpace, columns
from cryofem.forms.laws import specific_weight
from cryofem.models.land_ice.flow.common import Ice, resample
from cryofem.models.land_ice.flow.viscous.balance import Balance
from cryofem.models.land_ice.flow.viscous.terms import Variables

VELOCITY_DEGREES = {"taylor-hood": 2, "stabilised": 1}


class FullStokes(Balance):
    def __init__(self, ice: Ice, element: str) -> None:
        if element not in VELOCITY_DEGREES:
            raise InputError(f"element must be {' or '.join(VELOCITY_DEGREES)}, not {element!r}")
        mesh, degree = ice.mesh, VELOCITY_DEGREES[element]
        super().__init__(ice, ColumnSpace(mesh, degree, degree, mesh.dimension + 1))
        self._is_stabilised = element == "stabilised"
        self._pressure = fem.Function(ColumnSpace(mesh, 1, 1), name="excess_pressure")
        self.unknowns.append(self._pressure)

    def strain_rate(self, u: Expr) -> Expr:
        return stokes.strain_rate(u)

    def sliding_velocity(self, u: Expr) -> Expr:
        return stokes.sliding_velocity(u, self.ice.geometry)

    def stresses(self, at: Variables) -> list[ufl.Form]:
        p, q, volume = self._pressure, at.tests[1], at.measures.volume
        mass = stokes.incompressibility(at.u, q)
        if self._is_stabilised:
            mass -= stokes.pressure_stabilisation(p, q, at.viscosity, self.ice.geometry)
        return [stokes.stress_divergence(at.u, p, at.v, at.viscosity) * volume, mass * volume]

    def on_a_hard_bed(self, at: Variables, /) -> list[ufl.Form]:
        geometry, bed, degree = self.ice.geometry, at.measures.bed, self.space.vertical_degree
        momentum = stokes.impenetrability(at.u, at.v, at.viscosity, geometry, degree) * bed
        momentum += stokes.bed_pressure(self._pressure, at.v, geometry) * bed
        return [momentum, stokes.bed_pressure(at.tests[1], at.u, geometry) * bed]

    def schur(self, at: Variables, /) -> ufl.Form:
        p, q = ufl.TrialFunction(self._pressure.function_space), at.tests[1]
        integrand = p * q / (2 * at.viscosity)
        if self._is_stabilised:
            integrand += stokes.pressure_stabilisation(p, q, at.viscosity, self.ice.geometry)
        return integrand * at.measures.volume

    def excess_pressure(self, _deviatoric_stress: Expr, /) -> Expr:
        return self._pressure

    def pressure(self) -> FloatArray:
        field, space = self._pressure, self.space
        elevation = self.ice.mesh.elevation(space.nodes, space.sigma)
        excess = resample(columns(field)[..., 0], field.function_space, space.nodes, space.sigma)
        return excess + specific_weight(self.ice.constants) * (elevation[:, -1:] - elevation)
