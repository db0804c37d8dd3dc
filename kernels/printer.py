"""Scalar UFL expressions as C statements on `lanes`."""

from collections.abc import Callable

from ffcx.ir.analysis.modified_terminals import is_modified_terminal
from ufl import classes
from ufl.core.expr import Expr

from cryofem.base import InputError

_OPERATORS = {
    classes.Sum: "{} + {}",
    classes.Product: "{} * {}",
    classes.Division: "{} / {}",
    classes.Abs: "lanes_fabs({0}, {0})",
    classes.Power: "lanes_pow({}, {})",
    classes.Atan2: "lanes_atan2({}, {})",
    classes.Ln: "lanes_log({0}, {0})",
    classes.MinValue: "least({}, {})",
    classes.MaxValue: "most({}, {})",
    classes.Conditional: "choose({}, {}, {})",
    classes.NotCondition: "~{}",
    classes.AndCondition: "{} & {}",
    classes.OrCondition: "{} | {}",
}


def unsupported(what: str) -> InputError:
    return InputError(f"the compiled kernels cannot take {what}")


class Printer:
    """Names each distinct subexpression once.

    Args:
        terminal: Gives the code of a field or constant, and whether it varies from point to point.

    Attributes:
        uniform, varying: The statements so far that do not, and that do, vary.
    """

    def __init__(self, terminal: Callable[[Expr], tuple[str, bool]]) -> None:
        self._terminal = terminal
        self._names: dict[Expr, tuple[str, bool]] = {}
        self.uniform: list[str] = []
        self.varying: list[str] = []

    def name(self, root: Expr) -> str:
        pending = [root]
        while pending:
            node = pending[-1]
            operands = () if is_modified_terminal(node) else node.ufl_operands
            if unnamed := [operand for operand in operands if operand not in self._names]:
                pending += unnamed
                continue
            pending.pop()
            if isinstance(node, classes.ScalarValue | classes.Zero):
                self._names[node] = f"all({float(node)!r})", False
            elif node not in self._names:
                self._names[node] = self._operation(node) if operands else self._terminal(node)
        return self._names[root][0]

    def _operation(self, node: Expr) -> tuple[str, bool]:
        operands, varies = zip(
            *(self._names[operand] for operand in node.ufl_operands), strict=True
        )
        exponent = node.ufl_operands[-1]
        is_number = isinstance(exponent, classes.ScalarValue)
        if isinstance(node, classes.Power) and is_number and float(exponent) in range(1, 9):
            code = " * ".join(operands[:1] * int(float(exponent)))
        elif type(node) in _OPERATORS:
            code = _OPERATORS[type(node)].format(*operands)
        elif isinstance(node, classes.MathFunction):
            code = f"lanes_{node._name}({operands[0]}, {operands[0]})"  # noqa: SLF001
        elif isinstance(node, classes.BinaryCondition):
            code = f" {node._name} ".join(operands)  # noqa: SLF001
        else:
            raise unsupported(f"UFL's {type(node).__name__}")
        name = f"t{len(self._names)}"
        kind = "mask" if isinstance(node, classes.Condition) else "lanes"
        (self.varying if any(varies) else self.uniform).append(f"const {kind} {name} = {code};")
        return name, any(varies)
