"""The geometry and friction of a user's glacier, read and checked before any meshing."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.files.reading.glacier.area import (
    Domain,
    Region,
    Screening,
    grid_points,
    in_outline,
    require_cover,
    require_no_faults,
    require_values,
    under_ice,
)
from cryofem.files.reading.glacier.climate import Catchment, read_catchment
from cryofem.files.reading.glacier.ice.coverage import THICK_ICE, continued, elevation_gaps
from cryofem.files.reading.glacier.ice.differences import thickness_between
from cryofem.files.reading.glacier.ice.elevations import face_height, hollows, is_afloat
from cryofem.files.reading.glacier.ice.extent import find_reach, wanted_footprint, within_data
from cryofem.files.reading.glacier.ice.observations import read_observations
from cryofem.files.reading.inputs import MASS_BALANCE_INPUTS, GlacierInputs
from cryofem.files.reading.maps import (
    Grid,
    Map,
    changed,
    corners,
    filled,
    place,
    sample,
    within,
    without_absurd,
)
from cryofem.files.reading.text import blaming
from cryofem.meshes.footprints import TRACE_OF_ICE

_PLAUSIBLE = {
    "thickness": (0, 6000),
    "bed": (-9000, 9000),
    "surface": (-9000, 9000),
    "friction_coefficient": (0, np.inf),
}
_NOTABLE_SHARE_AFLOAT = 0.01

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class GlacierMaps:
    """Maps without gaps, in m, yr and Pa.

    Attributes:
        maps: "thickness", one of "bed" and "surface", perhaps "friction_coefficient", and
            "landlocked" if there are hollows below sea level that the sea cannot reach.
        footprint: What is to be meshed.
        reach: The part of it that ice can cover.
        has_ice: Whether there is any at the start.
        unknown: The cells of the thickness's grid that have neither ice nor elevations.
        speed, velocity: Observed at the surface, and its components if given. They may have gaps.
        errors: Of those, if given, and with gaps too: one for all components, or one for each.
        catchment: Where ice can gather, if not everywhere.
    """

    maps: dict[str, Map]
    footprint: Region
    reach: Region
    has_ice: bool
    domain: Domain
    unknown: BoolArray
    speed: Map | None
    velocity: tuple[Map, ...]
    errors: tuple[Map, ...]
    catchment: Catchment | None


def read_glacier(
    inputs: GlacierInputs,
    climate: Mapping[str, Map],
    domain: Domain,
    *,
    is_new: bool = True,
) -> GlacierMaps:
    """Read the inputs, and refuse what is absent or absurd where it is needed. Not collective.

    The footprint stays within the grids of `climate` too, and a default buffer within its values.
    Unless the run `is_new`, the maps' own cells are not checked.
    """
    outline = domain.outline
    units = dict.fromkeys(_PLAUSIBLE, "m") | {"friction_coefficient": inputs.friction_units}
    screens = {n: _screening(inputs, n, units[n], domain) for n in inputs.given(*_PLAUSIBLE)}
    maps = {name: _read(inputs, name, units[name], domain, screens[name]) for name in screens}
    _require_cover_of_outline({**maps, **climate}, inputs, domain)
    require_no_faults(screens.values() if is_new else ())
    plausible = {name: without_absurd(values, _PLAUSIBLE[name]) for name, values in maps.items()}
    hollows_in = partial(hollows, plausible, inputs.sea, is_flowline=domain.is_flowline)
    inland = hollows_in(Region("the data", 1.0, outline))
    measured = (
        maps["thickness"]
        if "thickness" in maps
        else thickness_between(plausible | inland, inputs.sea)
    )
    thickness = _ice_only(measured)
    grids = [v for v in (thickness, *maps.values(), *climate.values()) if isinstance(v, Grid)]
    if outline is None and not isinstance(thickness, Grid):
        thickness = replace(grids[0], values=np.zeros_like(grids[0].values))
    ice = Region("the ice", thickness, outline)
    has_ice = len(ice.points) > 0
    _require_ice(ice, inputs, domain)
    footprint = wanted_footprint(ice, grids, inputs, domain)

    maps["thickness"] = thickness
    ground = ["surface", "bed"] if not (inputs.may_spread or inputs.shelves) else ["bed", "surface"]
    elevation, *unused = (name for name in ground if name in maps)
    needed = maps.copy() if not has_ice else {elevation: maps[elevation]}
    for name, values in maps.items():
        require_cover(inputs.origin(name), values, ice.points, "the ice")
        require_values(inputs.origin(name), values, _PLAUSIBLE[name], units[name], ice)
        maps[name] = filled(values, _PLAUSIBLE[name])
    for name, values in climate.items():
        require_cover(inputs.origin(name), values, ice.points, "the ice")
    maps |= inland
    unknown = np.zeros(np.shape(getattr(thickness, "values", 0)), dtype=bool)
    on_land = {name: values for name, values in climate.items() if name != "shelf_melt"}
    if has_ice and isinstance(thickness, Grid):
        gaps = elevation_gaps(thickness, inputs.given("bed", "surface")[0], inputs, domain)
        unknown = gaps & (thickness.values == 0)
        present = _without_zeros_for_gaps(measured, inputs, domain)
        maps["thickness"] = continued(maps["thickness"], present, gaps, domain)
        _warn_if_cropped(maps, present, gaps, inputs, outline)
        if inputs.default_buffer:
            footprint = within_data(footprint, ice, unknown, needed, on_land, maps, inputs)
    for name, values in needed.items():
        require_values(inputs.origin(name), values, _PLAUSIBLE[name], units[name], footprint)
    if inland and outline is None:
        del maps["landlocked"]
        maps |= hollows_in(footprint)
    _require_friction(maps, ice if has_ice else footprint, inputs)
    if has_ice:
        _require_breadth(ice, inputs.origin("thickness"))
        _warn_if_afloat(maps, ice.points, inputs)
    for name in unused:
        del maps[name]
    reach = find_reach(maps, footprint, on_land, inputs) if inputs.may_spread else ice
    observed, catchment = (
        read_observations(inputs, domain, ice, is_new=is_new),
        read_catchment(inputs, domain),
    )
    return GlacierMaps(maps, footprint, reach, has_ice, domain, unknown, *observed, catchment)


def _screening(inputs: GlacierInputs, name: str, units: str, domain: Domain) -> Screening:
    """Between a surface and a bed, a gap is no ice."""
    ice, anywhere = under_ice(inputs, domain), in_outline(domain)
    if name == "thickness":
        return Screening(
            inputs.origin(name), _PLAUSIBLE[name], units, anywhere, smooth=ice, is_amount=True
        )
    is_elevation = name != "friction_coefficient"
    is_needed = inputs.thickness is not None or not is_elevation
    is_meshed = (
        is_elevation and inputs.may_spread and (domain.outline is not None or inputs.thickness == 0)
    )
    return Screening(
        inputs.origin(name),
        _PLAUSIBLE[name],
        units,
        anywhere if is_meshed else ice if is_needed else None,
        complete=(ice, "the ice") if is_needed else None,
        smooth=ice if is_elevation else None,
    )


def _read(inputs: GlacierInputs, name: str, units: str, domain: Domain, screen: Screening) -> Map:
    with blaming(inputs.called(name)):
        values = domain.read(getattr(inputs, name), units, screen=screen)
    screen.require_plausible()
    return values


def _ice_only(thickness: Map) -> Map:
    return changed(thickness, _without_traces) if isinstance(thickness, Grid) else thickness


def _without_traces(thickness: FloatArray) -> FloatArray:
    """Zero where it is missing, negative or a mere trace."""
    return np.where(thickness >= TRACE_OF_ICE, thickness, 0)


def _without_zeros_for_gaps(measured: Map, inputs: GlacierInputs, domain: Domain) -> Grid:
    """The thickness from the values that are present, and NaN where there is none."""
    limits = -np.inf, _PLAUSIBLE["thickness"][1]
    if inputs.thickness is not None:
        with blaming(inputs.called("thickness")):
            measured = domain.read(
                inputs.thickness, "m", screen=lambda s: within(limits, s.values).clip(0)
            )
    plausible = without_absurd(measured, limits)
    assert isinstance(plausible, Grid)
    return plausible


def _warn_if_cropped(
    maps: dict[str, Map], present: Grid, gaps: BoolArray, inputs: GlacierInputs, outline: Any
) -> None:
    """A missing thickness on known ground is no ice, which is doubtful beside the thickest."""
    from scipy.ndimage import maximum_filter

    is_thick = present.values > np.nanmax(present.values) / 2
    points = grid_points(present, is_thick & maximum_filter(np.isnan(present.values) & ~gaps, 3))
    points = points[Region("the data", 1.0, outline).covers(points)]
    for point in points[face_height(maps, points, inputs.sea) > THICK_ICE][:1]:
        _log.warning(
            "%s is missing beside thick grounded ice at %s, so the ice ends there in a cliff. If "
            "it goes on, give a %s within the data",
            inputs.origin("thickness"),
            place(point),
            inputs.called("outline"),
        )


def _require_cover_of_outline(
    maps: Mapping[str, Map], inputs: GlacierInputs, domain: Domain
) -> None:
    if domain.outline is not None:
        edge = Region(domain.outline_name, 1.0, domain.outline)
        for name, values in maps.items():
            require_cover(inputs.origin(name), values, edge.points, edge.name)


def _require_friction(maps: Mapping[str, Map], region: Region, inputs: GlacierInputs) -> None:
    friction = maps.get("friction_coefficient")
    if friction is not None and not np.any(sample(friction, region.points_for(friction)) > 0):
        raise InputError(
            f"{inputs.origin('friction_coefficient')} is zero: nothing would hold the ice"
        )


def _require_ice(ice: Region, inputs: GlacierInputs, domain: Domain) -> None:
    """Bare ground will do if ice can grow on it, or comes from another run."""
    origin = inputs.origin("thickness")
    where = "" if ice.outline is None else f" inside {domain.outline_name}"
    if len(ice.points) == 0:
        if inputs.takes_other_ice or (inputs.duration and inputs.given(*MASS_BALANCE_INPUTS)):
            return
        raise InputError(
            f"{origin}: there is no ice{where}: the thickness is nowhere positive. To grow some, "
            f"give a {inputs.called('duration')} and a mass balance"
        )
    if (greatest := sample(ice.mask, ice.points).max()) < inputs.minimum_thickness:
        raise InputError(
            f"{origin}: the ice{where} is at most {greatest:.3g} m thick, which is less than "
            f"{inputs.called('minimum_thickness')}. Are its units right?"
        )


def _require_breadth(ice: Region, origin: str) -> None:
    """Coordinates in km that were taken for metres make a tower of an ice sheet."""
    if ice.outline is not None:
        extent, frame = "its outline", ice.outline.bounds
    else:
        assert isinstance(ice.mask, Grid)
        extent, frame = "its grid", corners(ice.mask)
    breadth = np.ptp(np.reshape(frame, (2, 2)), axis=0).max()
    if (greatest := sample(ice.mask, ice.points).max()) > breadth / 2:
        raise InputError(
            f"{origin}: the ice is {greatest:.4g} m thick, but {extent} is only {breadth:.4g} "
            "m across. Are its coordinates in km? Without units they are taken to be in m; "
            "state coordinate_units."
        )


def _warn_if_afloat(maps: dict[str, Map], points: FloatArray, inputs: GlacierInputs) -> None:
    share = np.mean(is_afloat(maps, points, inputs.sea))
    if share > _NOTABLE_SHARE_AFLOAT and not inputs.shelves:
        fate = "and calves in the first step" if inputs.duration else "but is treated as grounded"
        see = inputs.called("shelves")
        _log.warning("%.0f %% of the ice would float, %s (see %s)", 100 * share, fate, see)
