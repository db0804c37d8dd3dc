"""The climate of a glacier, as a script states it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

from numpy.typing import ArrayLike

from cryofem.base import InputError
from cryofem.files.reading.inputs import (
    MASS_BALANCE_INPUTS,
    SERIES_INPUTS,
    File,
    checked_area,
    checked_map,
    checked_number,
    checked_pairs,
    checked_positive,
)


@dataclass(frozen=True, kw_only=True)
class Climate:
    """What forces a `Glacier`, which reads it. A map is a number, or a file of one or many records.

    With s − s₀ the rise of the surface, or its height above the equilibrium line:

        mass balance = min(mass_balance + gradient (s − s₀), max_mass_balance) + anomaly
        surface temperature = surface_temperature − lapse_rate (s − s₀) + anomaly, at most 0 °C

    Attributes:
        mass_balance: A map, in m/yr of ice.
        mass_balance_anomaly: Rows of a time in yr and a change in m/yr, linear between them.
        equilibrium_line: In place of `mass_balance`: the elevation in m at which it is zero.
        mass_balance_gradient: In m/yr for each m of height.
        max_mass_balance: In m/yr; caps the mass balance that has a gradient.
        catchment: An outline or a mask in a file, or corners as rows of x and y. Outside it the
            mass balance is never positive.
        surface_temperature: A map, in K.
        temperature_anomaly: Rows of a time in yr and a change in K.
        lapse_rate: The cooling with height, in K/m.
        geothermal_flux: A map, in W/m².
        shelf_melt: A map of the melt under floating ice, in m/yr of ice.
        sea_level: Rows of a time in yr and the level in m.
    """

    mass_balance: File | float | None = None
    mass_balance_anomaly: ArrayLike | None = None
    equilibrium_line: float | None = None
    mass_balance_gradient: float | None = None
    max_mass_balance: float | None = None
    catchment: File | ArrayLike | None = None
    surface_temperature: File | float | None = None
    temperature_anomaly: ArrayLike | None = None
    lapse_rate: float | None = None
    geothermal_flux: File | float | None = None
    shelf_melt: File | float | None = None
    sea_level: ArrayLike | None = None

    def __post_init__(self) -> None:
        climate_inputs(self)


def _checked_series(name: str, given: object) -> list[tuple[float, float]]:
    rows = checked_pairs(name, given, "a time and a value")
    if any(later[0] <= earlier[0] for earlier, later in pairwise(rows)):
        raise InputError(f"the times of {name} must rise")
    return rows


_CHECKS: dict[str, Callable[[str, Any], object]] = {
    **dict.fromkeys(SERIES_INPUTS, checked_map),
    **dict.fromkeys(("mass_balance_anomaly", "temperature_anomaly", "sea_level"), _checked_series),
    "equilibrium_line": partial(checked_number, least=-9000, most=9000),
    "mass_balance_gradient": partial(checked_number, least=-0.1, most=0.1),
    "max_mass_balance": partial(checked_positive, most=100),
    "lapse_rate": partial(checked_number, least=0, most=0.05),
    "catchment": partial(checked_area, kind="area"),
}
_NEEDS = {
    "max_mass_balance": "mass_balance_gradient",
    "temperature_anomaly": "surface_temperature",
    "lapse_rate": "surface_temperature",
}


def climate_inputs(climate: Climate) -> dict[str, Any]:
    """What is given, after every check that needs no file."""
    given = {n: _CHECKS[n](n, value) for n, value in vars(climate).items() if value is not None}
    if {"mass_balance", "equilibrium_line"} <= given.keys():
        raise InputError("give mass_balance or equilibrium_line, not both")
    if climate.equilibrium_line is not None and (climate.mass_balance_gradient or 0) <= 0:
        raise InputError("equilibrium_line needs a positive mass_balance_gradient")
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            raise InputError(f"{name} has no effect without {needed}")
    if "catchment" in given and given.keys().isdisjoint(MASS_BALANCE_INPUTS):
        raise InputError("catchment has no effect without a mass balance")
    return given
