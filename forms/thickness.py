"""The thickness H in m: ∂H/∂t + div q = a, on control volumes around the vertices.

The flux q is in m²/yr, and the net gain of ice a in m/yr. The bound H ≥ 0 is no form: the
solver holds it with an active set.
"""

import ufl
from ufl.core.expr import Expr

from cryofem.forms.elements import ControlVolumes

__all__ = ["advective_flux", "outflow", "residual"]


def residual(
    thickness: Expr,
    test: Expr,
    *,
    previous: Expr,
    step: Expr,
    gain: Expr,
    flux: Expr,
    outflow: Expr,
    volumes: ControlVolumes,
) -> ufl.Form:
    """∫ ((H − H⁰)/Δt − a) v dA − Σ q·n [v] + ∮ q·n v ds in m³/yr, by backward Euler.

    The `flux` is q·n through a face in m³/yr, and the `outflow` what crosses the sides in m/yr.
    """
    storage = ((thickness - previous) / step - gain + outflow) * test * volumes.area
    return storage - flux * volumes.jump(test) * volumes.faces


def advective_flux(
    thickness: Expr,
    *,
    velocity: Expr,
    normal: Expr,
    direction: Expr,
    limiter: Expr,
    volumes: ControlVolumes,
) -> Expr:
    """H ū · n through a face in m³/yr, with the depth-mean velocity ū and the upstream H.

    `direction` is positive where the ice flows from the tail to the head. The `limiter` is van
    Leer's ratio of the face's thickness to the upstream one, taken at the step's start.
    """
    upstream = ufl.conditional(direction > 0, volumes.tail(thickness), volumes.head(thickness))
    return limiter * upstream * ufl.dot(velocity, normal)


def outflow(thickness: Expr, *, leaving: Expr, entering_thickness: Expr) -> Expr:
    """H ū · n over the sides, in m/yr. `leaving` is ∮ ū · n ds per area of control volume."""
    return leaving * ufl.conditional(leaving > 0, thickness, entering_thickness)
