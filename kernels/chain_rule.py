"""The exact derivative of a kernel's statements, in forward mode.

UFL differentiates by a field, but not by the coordinates of a mesh that follows that field.
"""

from collections.abc import Mapping

from cryofem.kernels.printer import CHOICE, PRODUCT, SUM, ZERO, Printer

# By each operand. The last placeholder is the statement's own value.
_PARTIALS = {
    "{} + {}": ("all(1.0)", "all(1.0)"),
    "{} * {}": ("{1}", "{0}"),
    "{} / {}": ("1 / {1}", "-{2} / {1}"),
    "lanes_pow({}, {})": (
        "choose({0} == 0, all(0), {1} * {2} / {0})",
        "choose({0} == 0, all(0), {2} * lanes_log({0}, {0}))",
    ),
    "lanes_atan2({}, {})": ("{1} / ({0} * {0} + {1} * {1})", "-{0} / ({0} * {0} + {1} * {1})"),
    **{
        f"lanes_{function}({{0}}, {{0}})": (partial,)
        for function, partial in {
            "fabs": "choose({0} < 0, all(-1), all(1))",
            "sqrt": "choose({1} == 0, all(0), 0.5 / {1})",
            "exp": "{1}",
            "log": "1 / {0}",
            "erf": "M_2_SQRTPI * lanes_exp(-{0} * {0}, {0})",
            "sin": "lanes_cos({0}, {0})",
            "cos": "-lanes_sin({0}, {0})",
            "tan": "1 + {1} * {1}",
            "asin": "1 / lanes_sqrt(1 - {0} * {0}, {0})",
            "acos": "-1 / lanes_sqrt(1 - {0} * {0}, {0})",
            "atan": "1 / (1 + {0} * {0})",
            "sinh": "lanes_cosh({0}, {0})",
            "cosh": "lanes_sinh({0}, {0})",
            "tanh": "1 - {1} * {1}",
        }.items()
    },
}
_PICKS_THE_FIRST = {"least({}, {})": "{} < {}", "most({}, {})": "{} > {}"}


def differentiate(printer: Printer, seeds: Mapping[str, str]) -> dict[str, str]:
    """The name of every statement's derivative, from those of the terminals that move."""
    rates = dict(seeds)
    for name, statement in list(printer.statements.items()):
        template, operands = statement.template, statement.operands
        given = [rates.get(operand, ZERO) for operand in operands]
        if statement.kind == "mask" or all(rate == ZERO for rate in given):
            continue
        if template == CHOICE:
            rates[name] = printer.emit(CHOICE, operands[0], *given[1:])
        elif template in _PICKS_THE_FIRST:
            condition = printer.emit(_PICKS_THE_FIRST[template], *operands, kind="mask")
            rates[name] = printer.emit(CHOICE, condition, *given)
        else:
            rates[name] = ZERO
            for partial, rate in zip(_PARTIALS[template], given, strict=True):
                factor = _value(printer, partial, (*operands, name))
                rates[name] = printer.emit(SUM, rates[name], printer.emit(PRODUCT, factor, rate))
    return rates


def _value(printer: Printer, partial: str, names: tuple[str, ...]) -> str:
    """Its statement has only the operands that it uses, so that it stays out of inner loops."""
    used = [name for place, name in enumerate(names) if f"{{{place}}}" in partial]
    code = partial.format(*names)
    if not used or code in used:
        return code
    places = [f"{{{used.index(name)}}}" if name in used else "" for name in names]
    return printer.emit(partial.format(*places), *used)
