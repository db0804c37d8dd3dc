"""The arguments of the flow and friction laws, arranged so that Newton's method converges.

Two things help. From rest, the first solve takes its viscosity and drag from the shallow-ice
stress. Afterwards, at points where the last step changed a law's argument by much, the Jacobian
gives up part of the law's derivative: it is Picard's there, and becomes Newton's as steps shrink.
"""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.forms.laws import constant

_CAUTION = 0.3


class LawArgument:
    """The magnitude √(m(u):m(u) + floor²) of a linear function m of the velocity.

    Args:
        guess: The magnitude during the first solve from rest.

    Attributes:
        exact: For the residual.
        damped: The same value, with the derivative that the Jacobian uses.
    """

    def __init__(
        self, function: Callable[[Expr], Expr], history: "History", floor: float, guess: Expr
    ) -> None:
        def squared(velocity: Expr) -> Expr:
            return ufl.inner(function(velocity), function(velocity))

        def magnitude(square: Expr) -> Expr:
            return history.cold * guess + (1 - history.cold) * ufl.sqrt(square + floor**2)

        live, frozen = squared(history.velocity), squared(history.frozen)
        change = squared(history.frozen - history.previous)
        trust = 1 / (1 + _CAUTION * change / (frozen + floor**2))
        self.exact = magnitude(live)
        self.damped = magnitude(trust * live + (1 - trust) * frozen)


class History:
    """The velocity, and its stand-ins that the Jacobian does not differentiate.

    With a `leader`, it is cold and remembers when that does.

    Attributes:
        frozen: Shares the velocity's values.
        previous: The values before the last step.
        cold: 1 during the first solve from rest, and 0 afterwards.
    """

    def __init__(self, velocity: fem.Function, leader: "History | None" = None) -> None:
        self.velocity = velocity
        self.frozen = fem.Function(velocity.function_space, velocity.x)
        self.previous = fem.Function(velocity.function_space)
        self.cold: fem.Constant = constant(0.0, velocity) if leader is None else leader.cold
        self.pairs = [(self.previous.x.array, velocity.x.array)]
        if leader is not None:
            leader.pairs += self.pairs

    def remember(self) -> None:
        for previous, present in self.pairs:
            previous[:] = present


def invert(
    stress_at: Callable[[Expr], Expr],
    stress: Expr,
    typical: float,
    span: float,
    refinements: int = 0,
) -> Expr:
    """The argument at which a law gives `stress`, within a factor `span` of `typical`.

    The law is taken for the power law through two nearby values, at first `typical` and after
    that the last estimate. A power law needs no refinement.
    """
    argument, ratio = constant(typical, stress), 10.0
    for _ in range(1 + refinements):
        low, high = (ufl.max_value(stress_at(x), 1e-30) for x in (argument, ratio * argument))
        power = np.log(ratio) / ufl.max_value(ufl.ln(high / low), 0.08 * np.log(ratio))
        estimate = argument * ufl.max_value(ufl.min_value(stress / low, span), 1e-12) ** power
        argument = ufl.max_value(ufl.min_value(estimate, typical * span), typical / span)
        ratio = 1.01
    return argument
