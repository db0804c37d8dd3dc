"""A script's arguments, checked and as the readers take them. `name` is the argument's."""

import math
from collections.abc import Collection
from dataclasses import asdict
from numbers import Real
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from cryofem.base import InputError
from cryofem.files.reading.frames import SELECTORS, Along, MapSource
from cryofem.files.reading.inputs.input_file import InputFile
from cryofem.files.reading.text import blaming
from cryofem.meshes.projections import parse_crs, require_projected

type Kind = Literal["map", "component", "mask", "outline", "area", "mesh"]

_OF_A_MASK, _OF_AN_OUTLINE = ("variable", "no_data", *SELECTORS), ("layer", "where")
_KEYS: dict[Kind, Collection[str]] = {
    "map": (*_OF_A_MASK, "units"),
    "component": (*_OF_A_MASK, "units", "along"),
    "mask": _OF_A_MASK,
    "outline": _OF_AN_OUTLINE,
    "area": (*_OF_A_MASK, *_OF_AN_OUTLINE),
    "mesh": (),
}


def checked_file(name: str, given: object, kind: Kind = "map") -> MapSource:
    file = InputFile(given) if isinstance(given, str | Path) else given
    if not (isinstance(file, InputFile) and isinstance(file.file, str | Path)):
        raise InputError(f"{name} must be a file's name or an InputFile, not {given!r:.80}")
    stated = {key: value for key, value in asdict(file).items() if value is not None}
    for key in sorted(stated.keys() - {"file", "crs", "coordinate_units", *_KEYS[kind]}):
        raise InputError(f"{name}: {key} has no effect on this input")
    with blaming(name):
        if file.crs is not None:
            stated["crs"] = _projection_name(file.crs)
        if file.no_data is not None:
            checked_number("no_data", file.no_data)
        require_kind("record", stated.get("record", 0), (int, np.integer), "a whole number")
        for key in ("units", "coordinate_units", "group", "layer", "where"):
            require_kind(key, stated.get(key, ""), str, "text")
        require_choice("along", file.along, (None, *get_args(Along.__value__)))
    if file.variable is not None:
        stated["variable"] = str(file.variable)
    stated["file"] = Path(file.file).expanduser().absolute()
    return MapSource(**stated)


def checked_map(name: str, given: object, kind: Kind = "map") -> MapSource | float:
    if isinstance(given, Real):
        return checked_number(name, given)
    if not isinstance(given, InputFile | str | Path):
        raise InputError(
            f"{name} must be a number, a file's name or an InputFile, not {type(given).__name__}"
        )
    return checked_file(name, given, kind)


def checked_number(
    name: str, given: object, least: float = -math.inf, most: float = math.inf
) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not math.isfinite(given):
        raise InputError(f"{name} must be a finite number, not {given!r:.80}")
    if not least <= float(given) <= most:
        limits = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be {limits}, not {float(given):g}")
    return float(given)


def checked_positive(name: str, given: object, most: float = math.inf) -> float:
    if checked_number(name, given) <= 0:
        raise InputError(f"{name} must be positive, not {given}")
    return checked_number(name, given, 0, most)


def checked_pairs(name: str, given: Any, meaning: str) -> list[tuple[float, float]]:
    """One or more rows of two numbers, whose `meaning` is for a message."""
    try:
        rows = np.array(given, dtype=float)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.shape[1:] != (2,) or len(rows) == 0 or not np.isfinite(rows).all():
        raise InputError(f"{name} must be rows of {meaning}, as finite numbers")
    return [(first, second) for first, second in rows.tolist()]


def checked_area(name: str, given: object, kind: Kind) -> MapSource | list[tuple[float, float]]:
    """A file, or the corners of a polygon."""
    from cryofem.meshes.footprints import checked_polygon

    if isinstance(given, InputFile | str | Path):
        return checked_file(name, given, kind)
    corners = checked_pairs(name, given, "x and y")
    with blaming(name):
        checked_polygon(corners)
    return corners


def checked_projection(name: str, given: object) -> str:
    with blaming(name):
        return require_projected(_projection_name(given))


def require_kind(name: str, given: object, kind: type | tuple[type, ...], words: str) -> None:
    if not isinstance(given, kind):
        raise InputError(f"{name} must be {words}, not {given!r:.80}")


def require_flags(**flags: object) -> None:
    for name, given in flags.items():
        require_kind(name, given, (bool, np.bool_), "True or False")


def require_choice(name: str, given: object, choices: Collection[object]) -> None:
    if not isinstance(given, str | bool | None) or given not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} must be one of {listed}; not {given!r:.80}")


def _projection_name(given: object) -> str:
    parse_crs(text := str(given))
    return f"EPSG:{text}" if text.isdecimal() else text
