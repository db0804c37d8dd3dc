"""From a TOML file and `key=value` overrides to validated settings, and back."""

import copy
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import ValidationError

from cryofem.base import InputError
from cryofem.experiments.framework.settings.errors import explain
from cryofem.experiments.framework.settings.sections import CommandLineText, Section, as_table
from cryofem.files.reading.text import MARKED_ENCODINGS

type Override = str | tuple[str, object]
"""The text `key=value`, or a dotted key and its value."""

_LARGEST_FILE = 2**24


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file in UTF-8, or in the encoding that its byte-order mark names."""
    text = _read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_show_line(text, error)}") from None


def resolve[S: Section](
    kind: type[S],
    table: dict[str, Any],
    overrides: Sequence[Override] = (),
    folder: Path | None = None,
) -> S:
    """Validate `table`, whose paths start at `folder`, after applying `overrides` in order."""
    table = copy.deepcopy(table)
    for override in overrides:
        _apply(override, table)
    try:
        return kind.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        raise InputError(explain(error, kind)) from None


def as_toml(case: str, settings: Section) -> str:
    """The text of a TOML file that repeats a run."""
    return tomli_w.dumps({"case": case, **as_table(settings)})


def overrides_from(settings: Mapping[str, object]) -> list[Override]:
    """From a script's dict, whose keys are dotted, or name a section that holds a dict."""
    if not isinstance(settings, Mapping) or not all(isinstance(key, str) for key in settings):
        raise InputError('settings must be a dict, as in {"mesh.resolution": "5 km"}')
    overrides: list[Override] = []
    for key, value in settings.items():
        if isinstance(value, Mapping) and "." not in key:
            overrides += [(f"{key}.{name}", _mark_text(item)) for name, item in value.items()]
        else:
            overrides.append((key, _mark_text(value)))
    return overrides


def _apply(override: Override, table: dict[str, Any]) -> None:
    key, value = _parse(override) if isinstance(override, str) else override
    *sections, name = key.split(".")
    for section in sections:
        if not isinstance(table.get(section), dict):
            table[section] = {}
        table = table[section]
    table[name] = value


def _parse(override: str) -> tuple[str, object]:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (equals and text and all(key.split("."))):
        raise InputError(
            f"'{override}' is not a setting: write key=value without spaces, as in length=80km, "
            'or quote it, as in "length=80 km"'
        )
    return key, _parse_value(text)


def _parse_value(text: str) -> object:
    """A TOML value if `text` is one, else the text itself."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    if "#" in text or not isinstance(value, int | float | str | list | dict):
        value = value if text[0] in "\"'[{" else text
    return _mark_text(value)


def _mark_text(value: object) -> object:
    match value:
        case np.generic() | np.ndarray():
            return _mark_text(value.tolist())
        case str() | Path():
            return CommandLineText(value)
        case list() | tuple():
            return [_mark_text(item) for item in value]
        case dict():
            return {name: _mark_text(item) for name, item in value.items()}
    return value


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE)
    except FileNotFoundError:
        present = ", ".join(sorted(file.name for file in path.parent.glob("*.toml"))) or "none"
        raise InputError(f"{path}: no such file. TOML files in its folder: {present}.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) == _LARGEST_FILE:
        raise InputError(f"{path} is too large to be a TOML file of settings")
    encoding = next(
        (name for mark, name in MARKED_ENCODINGS.items() if data.startswith(mark)), "utf-8"
    )
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. If it holds settings, save it as UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff"))


def _show_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1] if place else lines[-1]
    hint = ""
    if re.search("[“”‘’]", line):
        hint = '\nUse straight quotes: "'
    elif "\N{NO-BREAK SPACE}" in line:
        hint = "\nThe line holds a no-break space: type it again."
    elif "\\" in line:
        hint = "\nWrite paths with forward slashes."
    elif re.search(r"=\s*[^\s\"'\[{][^\"'#]*[a-zA-Z]", line):
        hint = '\nWords and quantities need quotes, as in resolution = "20 km".'
    return f"\n    {line.strip()[:200]}{hint}"
