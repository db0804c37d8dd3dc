"""Whether a law is a power law, read from its UFL."""

import math
from collections.abc import Callable
from numbers import Real

import ufl
from dolfinx import fem
from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from cryofem.meshes.columns import ColumnMesh


def stress_exponent(
    law: object, stress_at: Callable[[Expr], Expr], mesh: ColumnMesh, usual: float
) -> float:
    """The n with which the law's strain rate or speed goes as the stress to the power n.

    A subclass inherits the attribute `exponent` whatever its own equation. That therefore counts
    only for a law that is no power law, and `usual` stands in unless it is a number of at least 1.
    """
    argument = fem.Constant(mesh.domain, 1.0)
    degree = _degree(ufl.as_ufl(stress_at(argument)), argument)
    declared = getattr(law, "exponent", None)
    if not isinstance(declared, Real):
        return round(1 / degree, 12) if degree > 0 else usual
    if degree > 0 and not math.isclose(degree * float(declared), 1):
        return round(1 / degree, 12)
    return float(declared) if degree > 0 or 1 <= float(declared) < math.inf else usual


def _degree(expression: Expr, argument: Expr) -> float:
    """The p in f(λ x) = λ^p f(x), or NaN if the expression's form shows none."""
    degrees: dict[Expr, float] = {}
    for node in unique_post_traversal(expression):
        parts = [degrees[operand] for operand in node.ufl_operands]
        degrees[node] = 1.0 if node is argument else _combined(node, parts)
    return degrees[expression]


def _combined(node: Expr, parts: list[float]) -> float:
    if not any(parts):
        return 0.0
    match node:
        case classes.Product():
            return sum(parts)
        case classes.Division():
            return parts[0] - parts[1]
        case classes.Sqrt():
            return parts[0] / 2
        case classes.Power() if isinstance(node.ufl_operands[1], classes.ScalarValue):
            return parts[0] * float(node.ufl_operands[1])
        case classes.Sum() | classes.MinValue() | classes.MaxValue() | classes.Abs():
            return parts[0] if math.isclose(parts[0], parts[-1]) else math.nan
        case classes.Conditional() if parts[0] == 0 and math.isclose(parts[1], parts[2]):
            return parts[1]
    return math.nan
