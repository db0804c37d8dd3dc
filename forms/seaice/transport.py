"""Upwind dG transport, ∂H/∂t + div(v H) = 0. Equations are those of Richter et al. (2023).

On a map of scale k it is ∂(H/k²)/∂t + div(H v/k) = 0: the velocity below is then v/k, and the
density is 1/k². With tracers of a `degree`, integrals take degree + 1 Gauss points each way (24).
"""

import ufl
from ufl.core.expr import Expr

__all__ = ["mass", "tendency"]


def mass(tracer: Expr, test: Expr, degree: int, density: Expr | float = 1) -> ufl.Form:
    """(H, ψ), whose change with time is the first term of (16); in m³ for a thickness in m."""
    return density * tracer * test * ufl.dx(metadata=_rule(degree))


def tendency(tracer: Expr, test: Expr, velocity: Expr, degree: int) -> ufl.Form:
    """(∂H/∂t, ψ) by (16); in m³/s for a thickness in m and a velocity in m/s.

    It is (H v, ∇ψ) − ⟨{H} v·n + ½ |v·n| [H], [ψ]⟩, with the mean {H} and the jump [H] on an edge.
    The boundary lets nothing in.
    """
    dx, edges, boundary = (d(metadata=_rule(degree)) for d in (ufl.dx, ufl.dS, ufl.ds))
    across = ufl.dot(velocity, ufl.FacetNormal(ufl.domain.extract_unique_domain(tracer)))
    upwind_flux = ufl.avg(tracer) * across("+") + abs(across("+")) * ufl.jump(tracer) / 2
    return (
        tracer * ufl.dot(velocity, ufl.grad(test)) * dx
        - upwind_flux * ufl.jump(test) * edges
        - ufl.max_value(across, 0) * tracer * test * boundary
    )


def _rule(degree: int) -> dict[str, int]:
    return {"quadrature_degree": 2 * degree + 1}
