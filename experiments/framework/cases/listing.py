"""The text of `cryofem cases`."""

import textwrap
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from cryofem.experiments.framework.cases.case import Case
from cryofem.experiments.framework.settings import (
    Section,
    annotation_parts,
    plain_value,
    sections_of,
    unit_of,
)

_WIDTH = 100


def describe(case: Case[Any]) -> str:
    """A case's summary, and each of its settings with default, unit and meaning."""
    listed = list(rows(case.settings))
    indent = min(max((len(setting) for setting, _ in listed), default=0) + 4, _WIDTH // 2)
    lines = textwrap.wrap(f"{case.name}: {case.summary}", _WIDTH)
    for setting, meaning in listed:
        wrapped = textwrap.wrap(meaning, _WIDTH - indent, break_on_hyphens=False) or [""]
        lines.append(f"{f'  {setting}  ':<{indent}}{wrapped[0]}".rstrip())
        lines += [" " * indent + line for line in wrapped[1:]]
    return "\n".join(lines)


def rows(
    kind: type[Section], defaults: Section | None = None, prefix: str = ""
) -> Iterator[tuple[str, str]]:
    """Each setting with its default, and its meaning."""
    values = dict(defaults) if defaults else _defaults(kind)
    for name, field in kind.model_fields.items():
        key, default = prefix + name, values.get(name)
        if field.annotation not in sections_of(field):
            yield _row(key, field, default, values)
        for nested in sections_of(field):
            yield from rows(nested, default if isinstance(default, nested) else None, f"{key}.")


def _defaults(kind: type[Section]) -> dict[str, Any]:
    return {
        name: field.get_default(call_default_factory=True, validated_data={})
        for name, field in kind.model_fields.items()
        if not field.is_required()
    }


def _row(key: str, field: FieldInfo, default: object, values: dict[str, Any]) -> tuple[str, str]:
    unit = unit_of(field)
    meaning = [field.description or ""]
    choices = [
        str(choice)
        for part in annotation_parts(field)
        if get_origin(part) is Literal
        for choice in get_args(part)
    ]
    if len(choices) > 1:
        meaning.append(f"One of: {', '.join(dict.fromkeys(choices))}.")
    if field.is_required():
        meaning.append("No default.")
    try:
        units = unit.given(values) if unit else None
    except KeyError:
        units = unit.template if unit else None
    if default is None or default == {} or isinstance(default, Section):
        setting = f"{key} [{units}]" if units else key
    else:
        shown = str(default).lower() if isinstance(default, bool) else plain_value(default, units)
        setting = f"{key} = {shown}"
    return setting, " ".join(meaning).strip()
