"""The shallow-shelf equations, for a horizontal velocity u that does not change with depth.

div(2 η H (ε + tr(ε) I)) − τ_b = ρ g H ∇s, with the horizontal strain rate ε. The forms are
integrated over the ice's volume, which gives the factor H, and averages η over the depth.
`forms.momentum` has gravity and the pressure on a front.
"""

import ufl
from ufl.core.expr import Expr

__all__ = ["strain_rate", "stress_divergence"]


def strain_rate(u: Expr) -> Expr:
    """The tensor in 1/yr that the flow law sees: ε, with ε_zz = −tr ε and no vertical shear."""
    horizontal, (size,) = _horizontal_rate(u), u.ufl_shape
    rows = [[*(horizontal[i, j] for j in range(size)), 0] for i in range(size)]
    return ufl.as_matrix([*rows, [0] * size + [-ufl.tr(horizontal)]])


def stress_divergence(u: Expr, v: Expr, viscosity: Expr) -> Expr:
    """2 η (ε(u) + tr ε(u) I) : ε(v), over the volume."""
    rate, test_rate = _horizontal_rate(u), _horizontal_rate(v)
    return 2 * viscosity * (ufl.inner(rate, test_rate) + ufl.tr(rate) * ufl.tr(test_rate))


def _horizontal_rate(u: Expr) -> Expr:
    axes = range(u.ufl_shape[0])
    return ufl.as_matrix([[(u[i].dx(j) + u[j].dx(i)) / 2 for j in axes] for i in axes])
