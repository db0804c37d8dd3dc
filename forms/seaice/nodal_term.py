"""A user's term at a node, and the stiffness with which the mEVP iteration takes it."""

from dataclasses import dataclass
from functools import cached_property

import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.core.expr import Expr

# m/s. Slopes are taken this far from the velocity, as |v| has none at rest.
NUDGE = ufl.as_vector([1e-13, 2e-13])
_AT_REST = 1e-8  # m/s


@dataclass(frozen=True, eq=False)
class NodalTerm:
    """A part of the residual that has no derivative.

    Attributes:
        residual: r, a vector in Pa. A drag points along the velocity.
        velocity: The function that stands for the velocity in it.
    """

    residual: Expr
    velocity: ufl.Coefficient

    @cached_property
    def parameters(self) -> list[Expr]:
        """Its other fields and its constants."""
        constants = sorted(extract_type(self.residual, ufl.Constant), key=ufl.Constant.count)
        fields = extract_coefficients(self.residual)
        return [*constants, *(field for field in fields if field is not self.velocity)]

    @cached_property
    def stiffness(self) -> Expr | None:
        """S in Pa s/m, for `velocity_update`; None for a force. It changes no converged velocity.

        S is ∂r/∂v, so a linear drag is implicit. Along v it is at least the slope of the secant
        from rest, or a drag that levels off would overshoot. Any negative part is left out.
        """
        v = self.velocity
        if v not in extract_coefficients(self.residual):
            return None
        units = ufl.as_vector([1, 0]), ufl.as_vector([0, 1])
        columns = [expand_derivatives(ufl.derivative(self.residual, v, unit)) for unit in units]
        slope = ufl.replace(
            ufl.as_matrix([[c[i] for c in columns] for i in (0, 1)]), {v: v + NUDGE}
        )
        moving, resting = (ufl.replace(self.residual, {v: at}) for at in (v + NUDGE, NUDGE))
        shortfall = ufl.max_value(ufl.dot(moving - resting - slope * v, v), 0)
        slope += shortfall / (ufl.dot(v, v) + _AT_REST**2) ** 2 * ufl.outer(v, v)
        spread = ufl.sqrt((slope[0, 0] - slope[1, 1]) ** 2 + (slope[0, 1] + slope[1, 0]) ** 2)
        return plain(slope + ufl.max_value(spread - ufl.tr(slope), 0) / 2 * ufl.Identity(2))


def plain(expression: Expr) -> Expr:
    """In real numbers and indices, with derivatives of fields and of the test function only."""
    return remove_complex_nodes(expand_derivatives(expression))
