"""The Blatter-Pattyn equations for the horizontal velocity u.

They are the Stokes equations with a hydrostatic vertical stress and without the horizontal
derivatives of the vertical velocity.
"""

from collections.abc import Callable

import ufl
from ufl.core.expr import Expr

from cryofem.forms.geometry import Geometry

__all__ = ["sliding_velocity", "strain_rate", "stress_divergence"]


def strain_rate(u: Expr) -> Expr:
    """ε(u) in 1/yr, with ε_zz = −div u and ε_xz = ½ ∂u/∂z."""
    (components,) = u.ufl_shape
    gradient = ufl.grad(u)
    divergence = sum(gradient[i, i] for i in range(components))
    rows = [[gradient[i, j] for j in range(components + 1)] for i in range(components)]
    return ufl.sym(ufl.as_matrix([*rows, [0] * components + [-divergence]]))


def sliding_velocity(u: Expr, geometry: Geometry) -> Expr:
    """The velocity along the bed whose horizontal part is u."""
    return ufl.as_vector([*u, ufl.dot(u, geometry.base_slope)])


def stress_divergence(
    u: Expr, v: Expr, viscosity: Expr, rate: Callable[[Expr], Expr] | None = None
) -> Expr:
    """2 η ε(u) : ε(v), over the volume. ε is the `rate`, by default `strain_rate`."""
    rate = rate or strain_rate
    return 2 * viscosity * ufl.inner(rate(u), rate(v))
