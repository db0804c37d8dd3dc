"""Enthalpy E in J/kg (Aschwanden et al. 2012), and its balance on a mesh that follows the ice.

E = c (T − T_ref) in cold ice, and E = E_m + ω L in temperate ice with the water fraction ω.
Each node's phase, and with it the condition at the base, is no form: an active set finds it.
"""

from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from cryofem.base import SECONDS_PER_YEAR
from cryofem.forms.geometry import Geometry, horizontal
from cryofem.forms.laws import Constants

__all__ = ["basal_flux", "residual", "upwinding"]

REFERENCE_TEMPERATURE = 223.15  # K
MELTING_POINT = 273.15  # K, at the surface


@dataclass(frozen=True)
class Thermodynamics:
    """Conversions that work on numbers, arrays and UFL alike. Depths are in m."""

    constants: Constants

    @property
    def diffusivity(self) -> float:
        """κ = k/(ρ c) of cold ice, in m²/yr."""
        c = self.constants
        return c.conductivity * SECONDS_PER_YEAR / (c.ice_density * c.heat_capacity)

    @property
    def melting_gradient(self) -> float:
        """How fast the melting point falls with depth, in K/m."""
        c = self.constants
        return c.melting_slope * c.ice_density * c.gravity

    def cold_enthalpy(self, temperature: Expr) -> Expr:
        return self.constants.heat_capacity * (temperature - REFERENCE_TEMPERATURE)

    def cold_temperature(self, enthalpy: Expr) -> Expr:
        return REFERENCE_TEMPERATURE + enthalpy / self.constants.heat_capacity

    def melting_point(self, depth: Expr) -> Expr:
        return MELTING_POINT - self.melting_gradient * depth


def residual(
    enthalpy: Expr,
    test: Expr,
    *,
    previous: Expr,
    potential: Expr,
    storage: Expr,
    velocity: Expr,
    rise: Expr,
    heating: Expr,
    upwind: Expr,
    geometry: Geometry,
) -> Expr:
    """∂E/∂t + u · ∇E + w ∂E/∂z − ∂²Θ/∂z² = Q/ρ over the volume, in J/(kg yr).

    The time derivative and ∇ follow the mesh's levels. The test function is v + τ ∂v/∂z (SUPG).

    Its terms:
        potential: Θ = κ min(E, E_m) + κ₀ max(E − E_m, 0), interpolated at the nodes. No heat is
            conducted horizontally.
        storage: H⁰/(H Δt) of backward Euler, with the thickness H⁰ of the step's start.
        velocity: u in m/yr. The rule's points lie above the vertices, and u there is that of the
            edges that flow into the vertex, which makes the scheme upwind.
        rise: w in m/yr, the speed of the ice through the level.
        heating: Q/ρ, from the strain.
        upwind: τ in m, from `upwinding`.
    """
    (up,) = velocity.ufl_shape
    level_slope = geometry.surface_slope - geometry.depth / geometry.thickness * horizontal(
        ufl.grad(geometry.thickness)
    )
    along_level = horizontal(ufl.grad(enthalpy)) + level_slope * enthalpy.dx(up)
    advection = ufl.dot(velocity, along_level) + rise * enthalpy.dx(up)
    balance = storage * (enthalpy - previous) + advection - heating
    conduction = (potential.dx(up) - upwind * potential.dx(up).dx(up)) * test.dx(up)
    return balance * (test + upwind * test.dx(up)) + conduction


def upwinding(rise: Expr, diffusivity: Expr, spacing: Expr) -> Expr:
    """τ = (h/2) Pe/√(9 + Pe²) in m, with Pe = w h/(2 κ) and the spacing h of the nodes.

    The `diffusivity` is κ, or κ₀ in a layer with temperate ice, in m²/yr.
    """
    peclet = rise * spacing / (2 * diffusivity)
    return spacing / 2 * peclet / ufl.sqrt(9 + peclet**2)


def basal_flux(heat: Expr, test: Expr, geometry: Geometry) -> Expr:
    """−q v over the bed. q is the heat that enters per unit of map area, over ρ."""
    *_, downwards = ufl.FacetNormal(geometry.domain)
    return heat * test * downwards
