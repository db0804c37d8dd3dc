"""Pydantic's findings, reworded for someone who typed a setting."""

import difflib
import json
from collections import defaultdict

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from cryofem.experiments.framework.settings.sections import (
    Section,
    every_setting,
    sections_of,
    unit_of,
)

_WRONG_KIND = ("_type", "_parsing", "literal_error")


def explain(error: ValidationError, kind: type[Section]) -> str:
    """One line for each setting at fault."""
    fields = dict(every_setting(kind))
    findings: dict[str, list[ErrorDetails]] = defaultdict(list)
    for finding in error.errors():
        findings[_key(finding, fields)].append(finding)
    unknown = {
        key: _nearest(key, fields)
        for key, found in findings.items()
        if any(finding["type"] == "extra_forbidden" for finding in found)
    }
    lines = [_unknown(key, nearest, fields) for key, nearest in unknown.items()]
    for key, found in findings.items():
        # A setting of several kinds fails once for each: the kind that got furthest knows best.
        finding = min(found, key=lambda finding: finding["type"].endswith(_WRONG_KIND))
        follows_from_another = (
            key in unknown
            or (finding["type"] == "missing" and key in unknown.values())
            or (finding["type"] == "unit_undecided" and len(findings) > 1)
            or any(other.startswith(f"{key}.") for other in findings)
        )
        if not follows_from_another:
            lines.append(_describe(key, finding, fields))
    return "\n".join(lines)


def _key(finding: ErrorDetails, fields: dict[str, FieldInfo]) -> str:
    """The dotted key, without the names that pydantic gives to the members of a union."""
    parts: list[str] = []
    for part in map(str, finding["loc"]):
        if ".".join([*parts, part]) in fields or (
            finding["type"] == "extra_forbidden" and part == finding["loc"][-1]
        ):
            parts.append(part)
    return ".".join(parts)


def _nearest(key: str, fields: dict[str, FieldInfo]) -> str | None:
    section, _, name = key.lower().replace("-", "_").rpartition(".")

    def likeness(candidate: str) -> float:
        its_section, _, its_name = candidate.lower().rpartition(".")
        by_name = difflib.SequenceMatcher(None, name, its_name).ratio()
        if len(name) > 2 and (its_name.startswith(name) or name in its_name.split("_")):
            by_name = max(by_name, 0.75)
        if name == candidate.replace(".", "_"):
            by_name = 1.0
        return by_name + 0.1 * (its_section == section)

    best = max(fields, key=likeness, default=None)
    return best if best and likeness(best) >= 0.7 else None


def _unknown(key: str, nearest: str | None, fields: dict[str, FieldInfo]) -> str:
    if nearest:
        return f"unknown setting '{key}'. Did you mean '{nearest}'?"
    return f"unknown setting '{key}'. Known here: {_children(key.rpartition('.')[0], fields)}."


def _children(section: str, fields: dict[str, FieldInfo]) -> str:
    return ", ".join(key for key in fields if key.rpartition(".")[0] == section)


def _describe(key: str, finding: ErrorDetails, fields: dict[str, FieldInfo]) -> str:
    field = fields.get(key)
    cause = finding["msg"].removeprefix("Value error, ").replace("Input should", "should")
    cause = cause.partition(", unable to parse")[0]
    if field is None:
        return cause
    if finding["type"] == "missing":
        return f"{key} is required. {field.description or ''}".strip()
    if finding["type"] == "model_type" and sections_of(field):
        cause = f"expected a table of {_children(key, fields)}"
    if finding["type"] == "path_type":
        cause = "expected the name of a file"
    given, unit = finding["input"], unit_of(field)
    if isinstance(given, dict | Section):
        return f"{key}: {cause}"
    if unit and "{" not in unit.template and finding["type"].startswith(("greater", "less")):
        cause += f" {unit.template}"
    return f"{key} = {json.dumps(given, default=str, ensure_ascii=False)}: {cause}"
