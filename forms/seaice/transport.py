"""Upwind dG transport, ∂H/∂t + div(v H) = 0.

On a map of scale k it is ∂(H/k²)/∂t + div(H v/k) = 0: the velocity below is then v/k.
"""

import ufl
from ufl.core.expr import Expr


def tendency(tracer: Expr, test: Expr, velocity: Expr, degree: int) -> ufl.Form:
    """(∂H/∂t, ψ), with degree + 1 Gauss points each way. The boundary lets nothing in."""
    rule = {"quadrature_degree": 2 * degree + 1}
    across = ufl.dot(velocity, ufl.FacetNormal(ufl.domain.extract_unique_domain(tracer)))
    outflow = ufl.max_value(across, 0) * tracer
    return (
        tracer * ufl.dot(velocity, ufl.grad(test)) * ufl.dx(metadata=rule)
        - ufl.jump(outflow) * ufl.jump(test) * ufl.dS(metadata=rule)
        - outflow * test * ufl.ds(metadata=rule)
    )
