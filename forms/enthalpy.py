"""Enthalpy E in J/kg (Aschwanden et al. 2012), and its balance in terrain-following columns.

E = c (T − T_ref) in cold ice, and E = E_m + ω L in temperate ice with the water fraction ω.
"""

from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from cryofem.base import SECONDS_PER_YEAR
from cryofem.forms.laws import Constants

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


def column_balance(
    *,
    enthalpy: Expr,
    previous: Expr,
    potential: Expr,
    test: Expr,
    step: Expr,
    thickness: Expr,
    previous_thickness: Expr,
    inflow: Expr,
    rise: Expr,
    heating: Expr,
    diffusivity: Expr,
    spacing: Expr,
) -> Expr:
    """H⁰ (E − E⁰)/Δt + V·∇E + W ∂E/∂σ − (1/H) ∂²Θ/∂σ² = S, with SUPG in the vertical only.

    This is the integrand on a mesh of unit thickness, whose last coordinate is σ, for a rule with
    its horizontal points at the vertices. The column kernel solves the same equations.

    Its terms:
        potential: Θ = κ min(E, E_m) + κ₀ max(E − E_m, 0), interpolated at the nodes.
        inflow: V in m²/yr, the upwind flux per unit σ. At a vertex of a cell it sums, over the
            cell's edges that flow into the vertex, the inflow per unit area times the edge.
        rise: W in m/yr, the speed of the ice through the level.
        heating: S in J m/(kg yr): the heat released per unit area and σ, over the density.
        diffusivity: κ, or κ₀ in a layer with temperate ice; for the stabilisation.
        spacing: The layer's extent in σ, over the vertical degree.
    """
    up = inflow.ufl_shape[0]
    advection = sum(inflow[i] * enthalpy.dx(i) for i in range(up)) + rise * enthalpy.dx(up)
    balance = previous_thickness * (enthalpy - previous) / step + advection - heating
    peclet = rise * spacing * thickness / (2 * diffusivity)
    upwind = spacing / 2 * peclet / ufl.sqrt(9 + peclet**2) * test.dx(up)
    conduction = potential.dx(up) * test.dx(up) - potential.dx(up).dx(up) * upwind
    return balance * (test + upwind) + conduction / thickness
