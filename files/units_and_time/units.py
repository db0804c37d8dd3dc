"""Units, as glaciologists and CF files spell them. Land ice works in m, yr, Pa, kg, K and J."""

import functools
import math
import re
from collections import defaultdict
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import SECONDS_PER_YEAR, FloatArray, InputError
from cryofem.files.units_and_time.unit_syntax import unit_powers
from cryofem.meshes.projections import is_geographic, unit_of

# Pint's own list is slow to load, and its year has 365.25 days.
_DEFINITIONS = f"""
micro- = 1e-6 = µ- = μ- = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
hecto- = 1e2 = h-
kilo- = 1e3 = k-
mega- = 1e6 = M-
giga- = 1e9 = G-
meter = [length] = m = metre
second = [time] = s = sec
gram = [mass] = g
kelvin = [temperature] = K = degK = degree_K = degrees_K
celsius = kelvin; offset: 273.15 = degC = deg_C = degree_C = degrees_C = degree_Celsius
fahrenheit = 5 / 9 * kelvin; offset: {459.67 * 5 / 9!r} = degF
mole = [substance] = mol
radian = [] = rad
degree = {math.pi / 180!r} * radian = deg
percent = 0.01
decimeter = 0.1 * meter = dm = decimetre
foot = 0.3048 * meter = ft = feet
US_survey_foot = 1200 / 3937 * meter = US_survey_feet
hectare = 1e4 * meter ** 2 = ha
minute = 60 * second = min
hour = 3600 * second = h = hr
day = 86400 * second = d
year = {SECONDS_PER_YEAR} * second = yr = a = y = annum
week = 7 * day
month = year / 12
common_year = 365 * day
julian_year = 365.25 * day
knot = 1852 * meter / hour
tonne = 1000 * kilogram = t
newton = kilogram * meter / second ** 2 = N
pascal = newton / meter ** 2 = Pa
bar = 1e5 * pascal
joule = newton * meter = J
watt = joule / second = W
water_equivalent = 1000 * kilogram / meter ** 3
ice_equivalent = 1
"""

_FRACTION = re.compile(r"fraction|(dimension|unit)less|[(\[]?0 ?- ?1[)\]]?|none|no units?|bool|-")
_FACTOR = re.compile(
    r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|10\^-?\d+)(?:[\s*]+|$|(?=[a-zA-Z]))(.*)"
)
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


@overload
def convert(
    values: float, from_units: str, to_units: str, *, density: float | None = None
) -> float: ...
@overload
def convert(
    values: ArrayLike, from_units: str, to_units: str, *, density: float | None = None
) -> FloatArray: ...
def convert(
    values: ArrayLike, from_units: str, to_units: str, *, density: float | None = None
) -> float | FloatArray:
    """Express `values` in other units. `a` is the year, and a year has 31 556 926 s.

    With a `density` in kg/m³, a mass per area, such as "mm w.e.", converts to a thickness.
    """
    scale, offset = _conversion(from_units, to_units, density)
    if isinstance(values, int | float):
        return values * scale + offset
    converted: FloatArray = np.asanyarray(values, dtype=np.float64) * scale + offset
    return converted


def unit_length(crs: str | None, units: str | None = None) -> float:
    """What turns a file's coordinates into m; 1 for degrees."""
    return convert(1.0, units, "m") if units and not is_geographic(crs) else unit_of(crs)


def in_units(
    values: FloatArray, units: str | None, to_units: str | None, density: float | None
) -> FloatArray:
    """A file's values. Only lengths and fractions may lack units."""
    if to_units is None:
        return values
    advice = f'state them, as in units = "{to_units}"'
    units = units or (to_units if to_units in ("m", "1") else None)
    if units is None:
        raise InputError(f"it has no units attribute; {advice}")
    try:
        given = "1" if _FRACTION.fullmatch(units.lower()) else units
        return np.asarray(convert(values, given, to_units, density=density))
    except InputError as error:
        raise InputError(f"{error}. If those are not its units, {advice}") from None


def parse_quantity(
    text: str, units: str, *, density: float | None = None, difference: bool = False
) -> float:
    """The value in `units` of text such as "80 km". A bare number is already in `units`.

    `density` is as for `convert`. As a `difference`, "2 degC" is 2 K.
    """
    match = _QUANTITY.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
    if match is None:
        raise InputError(f'expected a finite number and a unit, such as "1.5 {units}"')
    number, given_units = match.groups()
    if re.match(r"[,.']?\d", given_units) and not given_units.startswith("1/"):
        raise InputError("write the number with a decimal point and no thousands separator")
    scale, offset = _conversion(given_units or units, units, density)
    value = float(number) * scale + (0 if difference else offset)
    if not math.isfinite(value):
        raise InputError("the number is too large")
    return value


def _conversion(from_units: str, to_units: str, density: float | None) -> tuple[float, float]:
    (scale, bare), target = _factor_and_rest(from_units), unit_powers(to_units)
    if (source := unit_powers(bare)) == target:
        return scale, 0.0
    dimensions: dict[str, float] = defaultdict(float)
    for name, power in [*source.items(), *((name, -power) for name, power in target.items())]:
        unit = _lookup(name)
        try:
            scale *= float(_registry().get_root_units(unit)[0]) ** power
        except OverflowError:
            scale = math.inf
        for dimension, exponent in unit.dimensionality.items():
            dimensions[dimension] += float(exponent) * power
    if density is not None and dimensions["[mass]"] == 1:
        scale /= 1000 * density  # the root unit is the gram
        dimensions["[mass]"] -= 1
        dimensions["[length]"] += 3
    if any(abs(exponent) > 1e-9 for exponent in dimensions.values()) or not 0 < scale < math.inf:
        raise InputError(f"'{from_units}' cannot be converted to '{to_units}'")
    scale = float(f"{scale:.15g}")  # so that 4 kyr is exactly 4000 yr
    return scale, (_zero_point(source) - _zero_point(target)) / _size(target)


def _factor_and_rest(units: str) -> tuple[float, str]:
    """As in "0.01 m" or "1e-3"."""
    if not (match := _FACTOR.fullmatch(units)):
        return 1.0, units
    return float(match[1].replace("10^", "1e")), match[2]


def _size(powers: dict[str, float]) -> float:
    """In kelvin, for a lone unit of temperature."""
    return float(_registry().get_root_units(_lookup(*powers))[0]) if _is_absolute(powers) else 1.0


def _is_absolute(powers: dict[str, float]) -> bool:
    return list(powers.values()) == [1]


def _zero_point(powers: dict[str, float]) -> float:
    """Kelvin at a reading of zero. In a compound unit, a degree is a difference."""
    if not _is_absolute(powers):
        return 0.0
    return float(_registry().Quantity(0.0, _lookup(*powers)).to_root_units().magnitude)


def _lookup(name: str) -> Any:
    registry = _registry()
    is_word = len(name) > 4
    for spelling in (name, name.lower()) if is_word else (name,):
        for prefix, unit, _ in registry.parse_unit_name(spelling):
            if not (prefix and unit in ("celsius", "fahrenheit")):
                return registry.Unit(prefix + unit)
    hint = f"; did you mean '{name.lower()}'?" if registry.parse_unit_name(name.lower()) else ""
    raise InputError(f"unknown unit '{name}'{hint}")


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(_DEFINITIONS.splitlines())
