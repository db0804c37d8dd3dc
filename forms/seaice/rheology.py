"""The stress in sea ice, integrated over its thickness, in N/m.

Equations are those of Richter et al. (2023).
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import ufl
from ufl.core.expr import Expr

from cryofem.forms.laws import require_positive

__all__ = ["Rheology", "ViscousPlastic"]


@runtime_checkable
class Rheology(Protocol):
    """Both methods take and return UFL; the compiled kernels follow from them."""

    def strength(self, thickness: Expr, concentration: Expr) -> Expr:
        """P in N/m, from the mean thickness in m and the concentration; once a step."""
        ...

    def stress(self, strain_rate: Expr, strength: Expr) -> Expr:
        """The symmetric 2 × 2 stress at a strain rate in 1/s; in every subcycle."""
        ...


@dataclass(frozen=True, kw_only=True)
class ViscousPlastic:
    """Hibler's (1979) rheology: σ = 2 η ε' + ζ tr(ε) I − (P/2) I, with ζ = P/(2Δ) and η = ζ/e².

    Δ² = Δ_min² + tr(ε)² + 2 ε':ε'/e², and P = P* H exp(−C (1 − A)).

    Attributes:
        strength_per_thickness: P* in N/m².
        concentration_exponent: C.
        ellipse_ratio: e.
        least_deformation: Δ_min in 1/s.
        replacement_pressure: Scale the last term by Δ/(Δ_min + Δ), with a Δ that leaves out
            Δ_min, so that ice at rest has no stress.
    """

    strength_per_thickness: float = 27500.0
    concentration_exponent: float = 20.0
    ellipse_ratio: float = 2.0
    least_deformation: float = 2e-9
    replacement_pressure: bool = False

    def __post_init__(self) -> None:
        require_positive(ellipse_ratio=self.ellipse_ratio, least_deformation=self.least_deformation)
        require_positive(
            strength_per_thickness=self.strength_per_thickness,
            concentration_exponent=self.concentration_exponent,
            or_zero=True,
        )

    def strength(self, thickness: Expr, concentration: Expr) -> Expr:
        """P = P* H exp(−C (1 − A)) in N/m, which is P₀ in (5)."""
        weakening = ufl.exp(-self.concentration_exponent * (1 - concentration))
        return self.strength_per_thickness * thickness * weakening

    def stress(self, strain_rate: Expr, strength: Expr) -> Expr:
        """σ in N/m by (3), with the viscosities of (4), whose root covers the whole sum."""
        divergence, flatness = ufl.tr(strain_rate), self.ellipse_ratio**-2
        stretch, shear = strain_rate[0, 0] - strain_rate[1, 1], 2 * strain_rate[0, 1]
        squared = divergence**2 + flatness * (stretch**2 + shear**2)
        pressure = 0.5 * strength
        bulk_viscosity = pressure / ufl.sqrt(self.least_deformation**2 + squared)
        if self.replacement_pressure:
            pressure *= ufl.sqrt(squared) / (self.least_deformation + ufl.sqrt(squared))
        deviator = ufl.as_matrix([[stretch, shear], [shear, -stretch]])
        isotropic = (bulk_viscosity * divergence - pressure) * ufl.Identity(2)
        return flatness * bulk_viscosity * deviator + isotropic


def bounded_strength(rheology: Rheology, thickness: Expr, concentration: Expr) -> Expr:
    """The strength with H ≥ 0 and 0 ≤ A ≤ 1, which the limiter keeps at its own points only."""
    share = ufl.min_value(ufl.max_value(concentration, 0), 1)
    return rheology.strength(ufl.max_value(thickness, 0), share)
