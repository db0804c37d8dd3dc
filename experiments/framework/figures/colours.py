"""How fields are coloured and labelled, in figures and in the viewer alike."""

import re
from dataclasses import dataclass

import numpy as np

from cryofem.base import Field, FloatArray, InputError, Snapshot

_COLOUR_MAPS = {
    "thickness": "YlGnBu",
    "base": "cividis",
    "surface": "cividis",
    "bed": "cividis",
    "temperature": "plasma",
    "basal_temperature": "plasma",
}
_SIGNED = ("thickness_rate", "divergence", "height_above_flotation", "bed_load")
_LOG_ABOVE_RATIO = 20  # of the greatest speed to the median of those above zero
_MOST_DECADES = 3
_SPAN_DECADES = ("friction_coefficient", "rate_factor")


@dataclass(frozen=True)
class ColourScale:
    """A Matplotlib colour map's name, and the values at its ends."""

    colour_map: str
    low: float
    high: float
    logarithmic: bool = False


def colour_scale(name: str, values: FloatArray) -> ColourScale:
    """A perceptually ordered scale for field `name`: logarithmic for speeds that span decades."""
    is_speed = name.endswith(("speed", "velocity", "shear"))
    colour_map = "magma" if is_speed else _COLOUR_MAPS.get(name, "viridis")
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    if is_speed and high > 0 and high > _LOG_ABOVE_RATIO * np.median(finite[finite > 0]):
        return ColourScale(colour_map, max(low, high / 10**_MOST_DECADES), high, logarithmic=True)
    if name in _SPAN_DECADES and 0 < _LOG_ABOVE_RATIO * low < high:
        return ColourScale(colour_map, low, high, logarithmic=True)
    if name in _SIGNED and low < 0 < high:
        return ColourScale("RdBu", -max(-low, high), max(-low, high))
    if abs(low) < 1e-6 * high:
        low = 0.0
    if high - low <= 1e-9 * abs(high):
        high = low + (abs(low) or 1)
    return ColourScale(colour_map, low, high)


def find_field(snapshot: Snapshot, name: str) -> Field:
    """The field `name`; of a vector, its magnitude."""
    fields = snapshot.map_fields | snapshot.volume_fields
    if name not in fields:
        raise InputError(f"there is no field '{name}'; choose from: {', '.join(fields)}")
    field = fields[name]
    if field.values.ndim < 3:
        return field
    return Field(np.linalg.norm(field.values, axis=2), field.units, field.long_name)


def label(name: str, units: str) -> str:
    """Text such as "surface speed (m/yr)"."""
    words = name.replace("_", " ")
    readable = re.sub(r"^(\w+) ([A-Za-z]+)-1$", r"\1/\2", units)
    return words if units in ("", "1") else f"{words} ({readable})"
