"""Scalar UFL expressions as C statements on `lanes`."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ffcx.ir.analysis.modified_terminals import is_modified_terminal
from ufl import classes
from ufl.core.expr import Expr

from cryofem.base import InputError

ZERO, ONE = "all(0.0)", "all(1.0)"
SUM, PRODUCT, QUOTIENT, CHOICE = "{} + {}", "{} * {}", "{} / {}", "choose({}, {}, {})"

_MOST_FACTORS = 8
_OPERATORS = {
    classes.Sum: SUM,
    classes.Product: PRODUCT,
    classes.Division: QUOTIENT,
    classes.Abs: "lanes_fabs({0}, {0})",
    classes.Power: "lanes_pow({}, {})",
    classes.Atan2: "lanes_atan2({}, {})",
    classes.Ln: "lanes_log({0}, {0})",
    classes.MinValue: "least({}, {})",
    classes.MaxValue: "most({}, {})",
    classes.Conditional: CHOICE,
    classes.NotCondition: "~{}",
    classes.AndCondition: "{} & {}",
    classes.OrCondition: "{} | {}",
}


def unsupported(what: str) -> InputError:
    return InputError(f"the compiled kernels cannot take {what}")


@dataclass(frozen=True)
class Statement:
    template: str
    operands: tuple[str, ...]
    kind: str


class Printer:
    """Names each distinct subexpression once, and folds zeros away.

    A value's *depth* is that of the innermost loop in which it changes. It is 0 for a constant.

    Args:
        terminal: Gives the code of a field or constant, and its depth.

    Attributes:
        statements: By name, each after its operands.
    """

    def __init__(self, terminal: Callable[[Expr], tuple[str, int]]) -> None:
        self._terminal = terminal
        self._names: dict[Expr, str] = {}
        self._known: dict[Statement, str] = {}
        self._fractions: dict[float, float] = {}
        self.statements: dict[str, Statement] = {}
        self.depths: dict[str, int] = {}

    def name(self, root: Expr) -> str:
        pending = [root]
        while pending:
            node = pending[-1]
            operands = () if is_modified_terminal(node) else node.ufl_operands
            if unnamed := [operand for operand in operands if operand not in self._names]:
                pending += unnamed
                continue
            pending.pop()
            if node in self._names:
                continue
            if isinstance(node, classes.ScalarValue | classes.Zero):
                self._names[node] = f"all({float(node)!r})"
            elif operands:
                self._names[node] = self._operation(node)
            else:
                self._names[node], depth = self._terminal(node)
                self.depths[self._names[node]] = depth
        return self._names[root]

    def emit(self, template: str, *operands: str, kind: str = "lanes") -> str:
        """The name of the template's value for these operands."""
        if (folded := _folded(template, operands)) is not None:
            return folded
        statement = Statement(template, operands, kind)
        if statement not in self._known:
            self._known[statement] = name = f"t{len(self._known)}"
            self.statements[name] = statement
            self.depths[name] = max(self.depths.get(operand, 0) for operand in operands)
        return self._known[statement]

    def code(self, results: Iterable[str], depths: int) -> list[list[tuple[str, str, str]]]:
        """What the results need, for each depth: the type, name and value of each statement.

        A costly call is skipped if it serves only a branch that a constant turns off.
        """
        guards = dict.fromkeys(results, "")
        lines: list[list[tuple[str, str, str]]] = [[] for _ in range(depths)]
        for name, statement in reversed(self.statements.items()):
            if name not in guards:
                continue
            guard, operands = guards[name], statement.operands
            is_switch = statement.template == CHOICE and self.depths[operands[0]] == 0
            for place, operand in enumerate(operands):
                needs = guard or (operands[0] if is_switch and place == 1 else "")
                guards[operand] = needs if guards.get(operand, needs) == needs else ""
            value = statement.template.format(*operands)
            if guard and self.depths[name] and ("lanes_" in value or "/" in value):
                value = f"{guard}[0] ? {value} : {ZERO}"
            lines[self.depths[name]].append((statement.kind, name, value))
        return [part[::-1] for part in lines]

    def _operation(self, node: Expr) -> str:
        operands, exponent = (
            [self._names[part] for part in node.ufl_operands],
            node.ufl_operands[-1],
        )
        is_number = isinstance(exponent, classes.ScalarValue)
        if isinstance(node, classes.Power) and is_number and abs(float(exponent)) <= _MOST_FACTORS:
            return self._power(operands[0], float(exponent))
        if type(node) in _OPERATORS:
            template = _OPERATORS[type(node)]
        elif isinstance(node, classes.MathFunction):
            template = f"lanes_{node._name}({{0}}, {{0}})"  # noqa: SLF001
        elif isinstance(node, classes.BinaryCondition):
            template = f"{{}} {node._name} {{}}"  # noqa: SLF001
        else:
            raise unsupported(f"UFL's {type(node).__name__}")
        kind = "mask" if isinstance(node, classes.Condition) else "lanes"
        return self.emit(template, *operands, kind=kind)

    def _power(self, base: str, exponent: float) -> str:
        """A law and its derivatives differ by whole powers, so they share one call of pow."""
        whole, factors = math.floor(exponent), ONE
        part = self._fractions.setdefault(round(exponent - whole, 13), exponent - whole)
        root = self.emit(_OPERATORS[classes.Power], base, f"all({part!r})") if part else ONE
        for _ in range(abs(whole)):
            factors = self.emit(PRODUCT, factors, base)
        if whole >= 0:
            return self.emit(PRODUCT, root, factors)
        is_zero = self.emit("{} == {}", base, ZERO, kind="mask")
        return self.emit(CHOICE, is_zero, "all(INFINITY)", self.emit(QUOTIENT, root, factors))


def definitions(statements: Iterable[tuple[str, str, str]]) -> str:
    return "\n".join(f"const {kind} {name} = {value};" for kind, name, value in statements)


def _folded(template: str, operands: tuple[str, ...]) -> str | None:
    """The operand or the zero that the value is, if that is plain."""
    for operator, neutral in ((SUM, ZERO), (PRODUCT, ONE)):
        if template == operator and neutral in operands:
            return operands[1 - operands.index(neutral)]
    if (template == PRODUCT and ZERO in operands) or (template == QUOTIENT and operands[0] == ZERO):
        return ZERO
    return operands[1] if template == CHOICE and operands[1] == operands[2] else None
