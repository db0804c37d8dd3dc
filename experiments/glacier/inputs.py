"""The `inputs` section of a user's glacier."""

import json
import re
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args, override

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from cryofem.base import InputError
from cryofem.experiments.framework.settings import (
    AreaFile,
    ComponentFile,
    MapFile,
    Plugin,
    Projection,
    Section,
    Unit,
)
from cryofem.files.reading.inputs import (
    BELOW_ANY_BED,
    ERROR_INPUTS,
    FASTEST_ICE,
    MASS_BALANCE_INPUTS,
    SPEED_INPUTS,
    require_matching_errors,
)
from cryofem.files.reading.text import blaming
from cryofem.files.units_and_time import parse_quantity
from cryofem.forms.laws import Constants
from cryofem.meshes.projections import require_projected

ICE_DENSITY = Constants().ice_density
THERMAL_INPUTS = ("surface_temperature", "geothermal_flux", "temperature_anomaly", "lapse_rate")


class _OfIce(Unit):
    """Also accepts the mass or the water equivalent of the ice."""

    @override
    def _convert(self, value: object, info: ValidationInfo) -> object:
        if not isinstance(value, str):
            return value
        return parse_quantity(value, self.template, density=ICE_DENSITY)


class _OfFriction(Unit):
    """Budd's coefficient is for each metre above flotation."""

    @override
    def given(self, settings: Mapping[str, Any]) -> str:
        return super().given(settings) + " m^-1" * (settings.get("friction_law") == "budd")


FRICTION_UNIT = _OfFriction("Pa m^-1/{friction_exponent} yr^1/{friction_exponent}")


def _in_units(units: str, density: float | None, given: object) -> object:
    """Rows of a time and a change. A `Unit` would mark both columns alike."""
    if not isinstance(given, list | tuple) or not all(
        isinstance(row, list | tuple) and len(row) == 2 for row in given
    ):
        raise ValueError("expected rows of a time and a value, as in [[0, 0], [100, 2]]")
    return [
        (
            parse_quantity(str(time), "yr"),
            parse_quantity(str(value), units, density=density, difference=True),
        )
        for time, value in given
    ]


def _require_rising(rows: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if not rows or any(later[0] <= earlier[0] for earlier, later in pairwise(rows)):
        raise ValueError("expected one or more rows, with rising times")
    return rows


def _checked_sides(given: object) -> object:
    """One message for a mistake, in place of one for each kind of side."""
    if isinstance(given, dict):
        for name, side in given.items():
            with blaming(f"{name} = {json.dumps(side, default=str)}"):
                _require_side(side)
    elif given is not None:
        _require_side(given)
    return given


def _require_side(given: object) -> None:
    words = get_args(_Condition.__value__)
    if given in words:
        return
    if not re.match(r"\s*[-+−]?\.?\d", str(given)):
        choices = ", ".join(f'"{word}"' for word in words)
        raise InputError(f'expected {choices} or an inflow such as "300 m/yr"')
    if not abs(inflow := parse_quantity(str(given), "m/yr")) <= FASTEST_ICE:
        raise InputError(
            f"an inflow of {inflow:g} m/yr is beyond the plausible {FASTEST_ICE:g} m/yr. Are its "
            "units right?"
        )


def _known_friction(given: object) -> object:
    names = get_args(_FrictionName.__value__)
    if isinstance(given, str) and ":" not in given and given not in names:
        raise ValueError(f'expected {", ".join(names)}, or your own as "file.py:Name"')
    return given


type Series = Annotated[list[tuple[float, float]], AfterValidator(_require_rising)]
type _FrictionName = Literal["weertman", "budd", "coulomb", "tsai"]
type Length = Annotated[float, Unit("m")]
type _Condition = Literal["free", "no-slip", "free-slip", "observed"]
type Side = _Condition | Annotated[float, Unit("m/yr")]


class Inputs(Section):
    """The geometry, the friction, the climate and the observations."""

    crs: Annotated[Projection, AfterValidator(require_projected)] | None = Field(
        None, description="The run's projection, and that of files without one; else the first's."
    )
    thickness: MapFile | Annotated[float, Unit("m")] | None = Field(
        None, description="Ice thickness. Give any two of thickness, bed and surface."
    )
    bed: MapFile | Annotated[float, Unit("m")] | None = Field(
        None, description="Elevation of the bed above sea level."
    )
    surface: MapFile | Annotated[float, Unit("m")] | None = Field(
        None, description="Elevation of the surface above sea level."
    )
    friction_law: Annotated[_FrictionName | Plugin, BeforeValidator(_known_friction)] = Field(
        "weertman",
        description="C speed^(1/m); that times the height above flotation; or that limited by the "
        'effective pressure; or your own, as in "laws.py:Saturating".',
    )
    friction_exponent: float = Field(
        1.0, ge=1, le=100, description="Exponent m of the friction law."
    )
    friction_coefficient: MapFile | Annotated[float, FRICTION_UNIT] | None = Field(
        None, description="Coefficient C of the friction law. Without it the bed is frozen."
    )
    coulomb_coefficient: float | None = Field(
        None,
        gt=0,
        description="For coulomb and tsai: the most stress over effective pressure; 0.5.",
    )
    sides: Annotated[Side | dict[str, Side] | None, BeforeValidator(_checked_sides)] = Field(
        None,
        description="An inflow or a condition, for all sides or by a boundary's name. If unset, "
        "cuts through thick ice take the observed velocity or else free slip; the rest is free.",
    )
    sea: bool = Field(True, description="Whether there is a sea, at first at elevation 0.")
    shelves: bool | None = Field(
        None,
        description="Whether floating ice stays, as by default with ssa and coupled, or calves.",
    )
    shelf_melt: MapFile | Annotated[float, _OfIce("m/yr")] | None = Field(
        None, description="Melt under floating ice, as ice."
    )
    sea_level: Annotated[Series, BeforeValidator(partial(_in_units, "m", None))] | None = Field(
        None, description="Its change: [[time in yr, m], ...]."
    )
    mass_balance: MapFile | Annotated[float, _OfIce("m/yr")] | None = Field(
        None, description="Surface mass balance as ice; or state kg m-2 s-1, mm w.e./a or the like."
    )
    mass_balance_anomaly: (
        Annotated[Series, BeforeValidator(partial(_in_units, "m/yr", ICE_DENSITY))] | None
    ) = Field(None, description="Added to the mass balance: [[time in yr, m/yr of ice], ...].")
    equilibrium_line: Annotated[float, Unit("m")] | None = Field(
        None, ge=-9000, le=9000, description="In place of mass_balance: where it is zero."
    )
    mass_balance_gradient: Annotated[float, _OfIce("yr^-1")] | None = Field(
        None,
        ge=-0.1,
        le=0.1,
        description="Gain per height above the equilibrium line, or above the initial surface.",
    )
    max_mass_balance: Annotated[float, _OfIce("m/yr")] | None = Field(
        None, gt=0, le=100, description="Caps the mass balance that has a gradient."
    )
    catchment: list[tuple[Length, Length]] | AreaFile | None = Field(
        None,
        description="Outside it the mass balance is never positive. An outline or a mask in a "
        "file, or corners as [[x, y], ...].",
    )
    surface_temperature: MapFile | Annotated[float, Unit("K")] | None = Field(
        None, description="Annual mean temperature of the ice's surface, for a thermal.model."
    )
    temperature_anomaly: (
        Annotated[Series, BeforeValidator(partial(_in_units, "K", None))] | None
    ) = Field(None, description="Added to the surface temperature: [[time in yr, K], ...].")
    lapse_rate: Annotated[float, Unit("K/m")] | None = Field(
        None, ge=0, le=0.05, description="Cooling per height above the initial surface."
    )
    geothermal_flux: MapFile | Annotated[float, Unit("W m^-2")] | None = Field(
        None, description="Heat flux into the base, for a thermal.model."
    )
    surface_speed: MapFile | Annotated[float, Unit("m/yr")] | None = Field(
        None, description="Observed, for comparison or an inversion. It may have gaps."
    )
    surface_velocity_x: ComponentFile | None = Field(
        None, description="With surface_velocity_y, in place of surface_speed."
    )
    surface_velocity_y: ComponentFile | None = Field(None, description="The other component.")
    surface_velocity_error: MapFile | Annotated[float, Unit("m/yr")] | None = Field(
        None, description="Standard error of the speed or of each component, for an inversion."
    )
    surface_velocity_error_x: ComponentFile | None = Field(
        None, description="With surface_velocity_error_y, in place of surface_velocity_error."
    )
    surface_velocity_error_y: ComponentFile | None = Field(
        None, description="That of the other component."
    )

    @model_validator(mode="after")
    def _require_one_speed(self) -> Self:
        if tuple(self.given(*SPEED_INPUTS)) not in ((), SPEED_INPUTS[:1], SPEED_INPUTS[1:]):
            raise ValueError(
                "give surface_speed, or both surface_velocity_x and surface_velocity_y"
            )
        require_matching_errors(self.given(*SPEED_INPUTS, *ERROR_INPUTS))
        return self

    @model_validator(mode="after")
    def _require_two_of_three(self) -> Self:
        if len(given := self.given("thickness", "bed", "surface")) != 2:
            raise ValueError(
                f"give exactly two of thickness, bed and surface, not: {', '.join(given) or 'none'}"
            )
        if self.friction_coefficient is None and self.friction_exponent != 1:
            raise ValueError("friction_exponent has no effect without friction_coefficient")
        if self.friction_coefficient is None and self.friction_law != "weertman":
            raise ValueError("friction_law has no effect without friction_coefficient")
        if self.coulomb_coefficient is not None and self.friction_law in ("weertman", "budd"):
            raise ValueError(
                'coulomb_coefficient has no effect without friction_law = "coulomb" or "tsai"'
            )
        for name in [] if self.sea else self.given("shelf_melt", "sea_level"):
            raise ValueError(f"{name} has no effect with sea = false")
        return self

    @model_validator(mode="after")
    def _require_one_mass_balance(self) -> Self:
        if len(self.given("mass_balance", "equilibrium_line")) == 2:
            raise ValueError("give mass_balance or equilibrium_line, not both")
        if self.equilibrium_line is not None and (self.mass_balance_gradient or 0) <= 0:
            raise ValueError("equilibrium_line needs a positive mass_balance_gradient")
        if self.max_mass_balance is not None and self.mass_balance_gradient is None:
            raise ValueError("max_mass_balance has no effect without mass_balance_gradient")
        if self.catchment is not None and not self.given(*MASS_BALANCE_INPUTS):
            raise ValueError("catchment has no effect without a mass balance")
        return self

    @property
    def constants(self) -> Constants:
        return Constants() if self.sea else Constants(sea_level=BELOW_ANY_BED)

    def given(self, *names: str) -> list[str]:
        """Those of `names` that are set."""
        return [name for name in names if getattr(self, name) is not None]

    def in_files(self) -> list[str]:
        """The inputs that are read from files, the geometry first."""
        return [name for name, source in self if isinstance(source, MapFile)]
