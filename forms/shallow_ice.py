"""The shallow-ice approximation: the shear stress is τ = ρ g (s − z) |∇s|, and no other acts.

Deformation and sliding each give a flux q = −D ∇s, with D = k H^p |∇s|^(n − 1):

| part | k | p | n |
| deformation | (ρ g)^n ∫ 2 A (1 − σ)^(n + 1) dσ | n + 2 | of the flow law |
| sliding | (ρ g)^n u_b/τ_b^n | n + 1 | of the friction law |

σ is the height above the base as a fraction of the thickness H. `forms.thickness` takes the flux.
"""

from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from cryofem.forms.elements import ControlVolumes

__all__ = ["Mobility", "diffusivity", "face_thickness", "flux", "outflow", "shear"]

LEVEL = 1e-20  # the square of the least slope


@dataclass(frozen=True)
class Mobility:
    """The k, p and n of one part of the flux."""

    coefficient: Expr
    thickness_power: float
    slope_power: float


def shear(fluidity: Expr, sigma: Expr, exponent: float) -> Expr:
    """(∂u/∂z)/τ_b^n = 2 A (1 − σ)^n, for arrays. The `fluidity` is Glen's A in Pa⁻ⁿ yr⁻¹."""
    return fluidity * (2 * (1 - sigma) ** exponent)


def diffusivity(mobility: Mobility, thickness: Expr, slope_squared: Expr) -> Expr:
    """D = k H^p |∇s|^(n − 1) in m²/yr."""
    k, p, n = mobility.coefficient, mobility.thickness_power, mobility.slope_power
    return k * ufl.max_value(thickness, 0) ** p * (slope_squared + LEVEL) ** ((n - 1) / 2)


def face_thickness(upstream: Expr, downstream: Expr) -> Expr:
    """The mean, or the harmonic mean if the upstream ice is thinner: it vanishes above a cliff."""
    harmonic = 2 * upstream * downstream / (abs(upstream) + abs(downstream) + LEVEL)
    return ufl.conditional(upstream < downstream, harmonic, (upstream + downstream) / 2)


def flux(
    mobility: Mobility, thickness: Expr, *, bed: Expr, tilt: Expr, volumes: ControlVolumes
) -> Expr:
    """−D ∇s · n through a face in m³/yr. The `bed` is above a plane of the slope `tilt`."""
    surface = bed + thickness
    slope = volumes.gradient(surface) + tilt
    push = -volumes.conductance * (volumes.jump(surface) + ufl.dot(tilt, volumes.span))
    tail, head = volumes.tail(thickness), volumes.head(thickness)
    on_face = ufl.conditional(push > 0, face_thickness(tail, head), face_thickness(head, tail))
    return diffusivity(mobility, on_face, ufl.dot(slope, slope)) * push


def outflow(
    mobility: Mobility, thickness: Expr, *, side: Expr, fall: Expr, steepness: Expr
) -> Expr:
    """Over a free side in m/yr: as if bare ground lay one cell beyond it, and down any slope.

    `side` is the side's length per area of control volume. `fall` and `steepness` are −∇z · n and
    |∇z| of the bed or of the surface, whichever falls less outwards.
    """
    cliff = thickness * side / 2
    over = diffusivity(mobility, thickness / 2, cliff**2) * cliff
    return side * (over + diffusivity(mobility, thickness, steepness**2) * fall)
