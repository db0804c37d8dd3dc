"""The arguments of `Glacier`, and the combinations that are refused."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from cryofem.base import InputError
from cryofem.experiments.sites.climate import Climate, climate_inputs
from cryofem.experiments.sites.glacier_site import sea_and_ice
from cryofem.files.reading.frames import SELECTORS, MapSource
from cryofem.files.reading.glacier.footprint import Side, Sides
from cryofem.files.reading.inputs import (
    ERROR_INPUTS,
    FASTEST_ICE,
    GEOMETRY_INPUTS,
    MASS_BALANCE_INPUTS,
    SPEED_INPUTS,
    GlacierInputs,
    checked_area,
    checked_file,
    checked_map,
    checked_number,
    checked_positive,
    checked_projection,
    require_choice,
    require_kind,
    require_matching_errors,
)
from cryofem.forms.laws import Constants

_CHECKS: dict[str, Callable[[str, Any], object]] = {
    **dict.fromkeys((*GEOMETRY_INPUTS, "friction_coefficient", "surface_speed"), checked_map),
    ERROR_INPUTS[0]: checked_map,
    **dict.fromkeys(SPEED_INPUTS[1:] + ERROR_INPUTS[1:], partial(checked_file, kind="component")),
    **dict.fromkeys(("resolution", "finest", "minimum_thickness"), checked_positive),
    **dict.fromkeys(("duration", "buffer"), partial(checked_number, least=0)),
    "start": checked_number,
    "outline": partial(checked_area, kind="outline"),
    "mesh_file": partial(checked_file, kind="mesh"),
    "crs": checked_projection,
}


def checked_inputs(
    constants: Constants, climate: Climate | None, *, has_sea: bool, **arguments: Any
) -> GlacierInputs:
    """After every check that needs no file."""
    climate = Climate() if climate is None else climate
    require_kind("climate", climate, Climate, "a Climate")
    given: dict[str, Any] = {
        name: _CHECKS[name](name, value) if name in _CHECKS else value
        for name, value in arguments.items()
        if value is not None
    }
    given |= climate_inputs(climate) | sea_and_ice(constants)
    inputs = GlacierInputs(**given, may_equilibrate=True)
    require_choice("refine", inputs.refine, (None, "adapted", "centroidal"))
    if len(two := inputs.given(*GEOMETRY_INPUTS)) != 2:
        raise InputError(
            f"give exactly two of thickness, bed and surface, not: {', '.join(two) or 'none'}"
        )
    if tuple(inputs.given(*SPEED_INPUTS)) not in ((), SPEED_INPUTS[:1], SPEED_INPUTS[1:]):
        raise InputError("give surface_speed, or both surface_velocity_x and surface_velocity_y")
    require_matching_errors(given)
    if inputs.duration is None:
        _refuse(inputs.given(*MASS_BALANCE_INPUTS, "shelf_melt", "sea_level"), "without a duration")
    _require_a_sea(inputs, has_sea)
    _require_a_footprint(inputs)
    if inputs.finest is not None and inputs.refine:
        raise InputError("give finest or refine, not both")
    if inputs.finest is not None and inputs.finest >= inputs.cell_size:
        raise InputError("finest must be less than resolution")
    return inputs


def checked_sides(given: object) -> Sides:
    if isinstance(given, Mapping):
        return {name: _checked_side(f"sides['{name}']", side) for name, side in given.items()}
    return None if given is None else _checked_side("sides", given)


def _checked_side(name: str, given: object) -> Side:
    if not isinstance(given, str):
        return checked_number(name, given, -FASTEST_ICE, FASTEST_ICE)
    require_choice(name, given, ("free", "no-slip", "free-slip", "observed"))
    return given


def _require_a_sea(inputs: GlacierInputs, has_sea: bool) -> None:
    if not has_sea:
        _refuse(["shelves"] * bool(inputs.shelves) + inputs.given("sea_level"), "with sea=False")
    if not inputs.shelves:
        _refuse(inputs.given("shelf_melt"), "without shelves=True")
    elif inputs.bed is None:
        raise InputError("ice shelves need bed: their base does not tell where it is")


def _require_a_footprint(inputs: GlacierInputs) -> None:
    if inputs.flowline:
        unused = inputs.given("outline", "refine", "finest", "mesh_file", "crs")
        for name in inputs.in_files():
            source = getattr(inputs, name)
            keys = ["crs", *SELECTORS * (source.file.suffix.lower() != ".nc")]
            unused += [f"the {key} of {name}" for key in keys if getattr(source, key)]
        _refuse(unused, "with flowline=True")
    if inputs.mesh_file is not None:
        _refuse(
            inputs.given("outline", "refine", "finest", "resolution", "buffer"), "with mesh_file"
        )
        return
    if inputs.resolution is None:
        raise InputError("give a resolution in m, or a mesh_file")
    if inputs.outline is not None:
        _refuse(inputs.given("buffer"), "with outline: widen the outline")
        return
    maps = [inputs.thickness] if inputs.thickness else [inputs.bed, inputs.surface]
    if not any(isinstance(values, MapSource) for values in maps):
        needed = "a table" if inputs.flowline else "outline"
        raise InputError(f"a constant thickness has no margin to trace: give {needed}")
    if inputs.thickness == 0:
        _refuse(inputs.given("buffer"), "without ice: the whole grid is meshed")


def _refuse(names: list[str], reason: str) -> None:
    for name in names:
        raise InputError(f"{name} has no effect {reason}")
