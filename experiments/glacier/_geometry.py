"""The geometry and friction of a user's glacier, read and checked before any meshing."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cryofem.experiments._maps import (
    Map,
    blaming,
    corners,
    filled,
    reaches,
    sample,
    without_absurd,
)
from cryofem.experiments.glacier._domain import Domain, find_domain
from cryofem.experiments.glacier._inputs import FRICTION_UNIT, MASS_BALANCE_INPUTS, Inputs
from cryofem.experiments.glacier._maps import Region, grid_points, require_cover, require_values
from cryofem.experiments.glacier._observations import read_speed
from cryofem.experiments.glacier._settings import GlacierSettings
from cryofem.files._grids import Grid
from cryofem.forms._constants import Constants
from cryofem.meshes._arrays import BoolArray, FloatArray
from cryofem.meshes._errors import InputError
from cryofem.meshes._tracing import TRACE_OF_ICE

_PLAUSIBLE = {
    "thickness": (0, 6000),
    "bed": (-9000, 9000),
    "surface": (-9000, 9000),
    "friction_coefficient": (0, np.inf),
}
_NOTABLE_SHARE_AFLOAT = 0.01

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class Glacier:
    """Maps without gaps, in m, yr and Pa.

    Attributes:
        maps: "thickness", one of "bed" and "surface", and perhaps "friction_coefficient".
        footprint: What is to be meshed.
        reach: The part of it that ice can cover.
        has_ice: Whether there is any at the start.
        speed: Observed at the surface. It alone has gaps.
    """

    maps: dict[str, Map]
    footprint: Region
    reach: Region
    has_ice: bool
    domain: Domain
    speed: Map | None


def read_glacier(
    settings: GlacierSettings, climate: Mapping[str, Map], domain: Domain | None = None
) -> Glacier:
    """Read the inputs, and refuse what is absent or absurd where it is needed. Not collective.

    The footprint stays within the grids of `climate` too.
    """
    inputs, domain = settings.inputs, domain or find_domain(settings)
    outline = domain.outline
    units = dict.fromkeys(_PLAUSIBLE, "m") | {
        "friction_coefficient": FRICTION_UNIT.given(dict(inputs))
    }
    maps = {name: _read(inputs, name, units[name], domain) for name in inputs.given(*_PLAUSIBLE)}
    if outline is not None:
        edge = Region(domain.outline_name, 1.0, outline)
        for name, values in {**maps, **climate}.items():
            require_cover(inputs.origin(name), values, edge.points, edge.name)
    thickness = _ice_only(
        maps["thickness"] if "thickness" in maps else _between(maps, inputs.constants)
    )
    grids = [v for v in (thickness, *maps.values(), *climate.values()) if isinstance(v, Grid)]
    if outline is None and not isinstance(thickness, Grid):
        thickness = replace(grids[0], values=np.zeros_like(grids[0].values))
    ice = Region("the ice", thickness, outline)
    has_ice = len(ice.points) > 0
    _require_ice(ice, settings, domain)
    footprint = _footprint(ice, grids, settings, domain)

    maps["thickness"] = thickness
    ground = (
        ["surface", "bed"] if not (settings.may_spread or inputs.shelves) else ["bed", "surface"]
    )
    elevation, *unused = (name for name in ground if name in maps)
    for name, values in maps.items():
        region = footprint if name == elevation or not has_ice else ice
        require_cover(inputs.origin(name), values, ice.points, "the ice")
        require_values(inputs.origin(name), values, _PLAUSIBLE[name], units[name], ice)
        if region is not ice:
            require_values(inputs.origin(name), values, _PLAUSIBLE[name], units[name], region)
        maps[name] = filled(values, _PLAUSIBLE[name])
    for name, values in climate.items():
        require_cover(inputs.origin(name), values, ice.points, "the ice")
    friction, held = maps.get("friction_coefficient"), (ice if has_ice else footprint).points
    if friction is not None and not np.any(sample(friction, held) > 0):
        raise InputError(
            f"{inputs.origin('friction_coefficient')} is zero: nothing would hold the ice"
        )
    if has_ice:
        _require_breadth(ice, inputs.origin("thickness"))
        _warn_if_afloat(maps, ice.points, settings)
    for name in unused:
        del maps[name]
    reach = _reach(maps, footprint, outline, inputs) if settings.may_spread else ice
    return Glacier(maps, footprint, reach, has_ice, domain, read_speed(inputs, domain, ice))


def base(maps: Mapping[str, Map], points: FloatArray) -> FloatArray:
    """The elevation of the bed, in m."""
    if "bed" in maps:
        return sample(maps["bed"], points)
    return sample(maps["surface"], points) - sample(maps["thickness"], points)


def surface_elevation(maps: Mapping[str, Map], points: FloatArray, inputs: Inputs) -> FloatArray:
    """In m, with the shelves afloat."""
    thickness, bottom = sample(maps["thickness"], points), base(maps, points)
    if inputs.shelves:
        constants = inputs.constants
        bottom = np.maximum(bottom, constants.sea_level - constants._draught_ratio * thickness)
    return bottom + thickness


def _read(inputs: Inputs, name: str, units: str, domain: Domain) -> Map:
    with blaming(f"inputs.{name}"):
        missing = 0 if name == "thickness" else np.nan
        return domain.read(getattr(inputs, name), units, missing=missing)


def _between(maps: dict[str, Map], constants: Constants) -> Map:
    """Surface minus bed, but no more than the freeboard can carry: the sea is not ice."""
    surface, bed = (without_absurd(maps[name], _PLAUSIBLE[name]) for name in ("surface", "bed"))
    grid = next((values for values in (surface, bed) if isinstance(values, Grid)), None)
    points = np.zeros((1, 2)) if grid is None else grid_points(grid)
    top, bottom = (m.sample(points) if isinstance(m, Grid) else m for m in (surface, bed))
    freeboard_share = 1 - constants._draught_ratio
    thickness = np.minimum(top - bottom, (top - constants.sea_level) / freeboard_share)
    if grid is None:
        return float(thickness)
    return replace(grid, values=thickness.reshape(grid.values.shape))


def _ice_only(thickness: Map) -> Map:
    """Zero where the thickness is missing, negative or a mere trace."""
    if not isinstance(thickness, Grid):
        return thickness
    return replace(
        thickness, values=np.where(thickness.values >= TRACE_OF_ICE, thickness.values, 0)
    )


def _require_ice(ice: Region, settings: GlacierSettings, domain: Domain) -> None:
    """Bare ground will do if ice can grow on it, or comes from another run."""
    origin = settings.inputs.origin("thickness")
    where = "" if ice.outline is None else f" inside {domain.outline_name}"
    if len(ice.points) == 0:
        if settings.initial or (settings.duration and settings.inputs.given(*MASS_BALANCE_INPUTS)):
            return
        raise InputError(
            f"{origin}: there is no ice{where}: the thickness is nowhere positive. To grow some, "
            "give a time.duration and a mass balance"
        )
    if (greatest := sample(ice.mask, ice.points).max()) < settings.mesh.minimum_thickness:
        raise InputError(
            f"{origin}: the ice{where} is at most {greatest:.3g} m thick, which is less than "
            "mesh.minimum_thickness. Are its units right?"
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


def _footprint(ice: Region, grids: list[Grid], settings: GlacierSettings, domain: Domain) -> Region:
    """The ice and its buffer, the outline, or for bare ground all that the grids share."""
    from scipy.ndimage import distance_transform_edt

    if domain.outline is not None:
        return Region(domain.outline_name, 1.0, domain.outline) if settings.may_spread else ice
    grid, buffer = ice.mask, settings.mesh.buffer
    assert isinstance(grid, Grid)
    is_ice, points = grid.values > 0, grid_points(grid)
    if is_ice.any() and not buffer:
        return ice
    shared = np.all([reaches(other, points) for other in grids], axis=0).reshape(is_ice.shape)
    if not is_ice.any():
        if not shared.any():
            raise InputError(
                "inputs: the grids do not overlap. Do they have the same projection and units?"
            )
        advice = ". Without ice the whole grid is meshed; mesh.outline chooses a part"
        return Region("the footprint", replace(grid, values=shared.astype(float)), None, advice)
    spacing = [np.diff(grid.y).mean(), np.diff(grid.x).mean()]
    is_near = distance_transform_edt(~is_ice, spacing) <= 1.001 * max(buffer or 0, *spacing)
    mask = replace(grid, values=np.where(is_ice | (is_near & shared), 1.0, 0.0))
    return Region("the footprint", mask, None, f", which has a mesh.buffer of {buffer:g} m")


def _reach(maps: dict[str, Map], footprint: Region, outline: Any, inputs: Inputs) -> Region:
    """The footprint without the open sea."""
    sea_level = inputs.constants.sea_level

    def is_bare(points: FloatArray) -> BoolArray:
        return footprint.covers(points) & (sample(maps["thickness"], points) == 0)

    candidates = (footprint.mask, *(v for n, v in maps.items() if n != "friction_coefficient"))
    grid = next((values for values in candidates if isinstance(values, Grid)), None)
    points = footprint.points if grid is None else grid_points(grid)
    bare, height = is_bare(points), base(maps, points) - sea_level
    if "bed" not in maps and np.any(bare & (height == 0)):
        raise InputError(
            f"{inputs.origin('surface')} is at sea level beside the ice, where the sea cannot be "
            "told from land: give inputs.bed instead, or set inputs.sea = false"
        )
    is_land = (sample(footprint.mask, points) > 0) & ~(bare & (height < 0))
    mask: Map = float(is_land.any())
    if grid is not None:
        mask = replace(grid, values=is_land.astype(float).reshape(grid.values.shape))
    reach = Region(footprint.name, mask, outline, footprint.advice)
    if len(reach.points) == 0:
        raise InputError(
            f"{inputs.origin('bed')} is below sea level everywhere, so no ice can grow. If "
            "elevations are not counted from sea level, set inputs.sea = false"
        )
    return reach


def is_afloat(maps: Mapping[str, Map], points: FloatArray, constants: Constants) -> BoolArray:
    draft = sample(maps["thickness"], points) * constants._draught_ratio
    return constants.sea_level - base(maps, points) >= draft


def _warn_if_afloat(maps: dict[str, Map], points: FloatArray, settings: GlacierSettings) -> None:
    share = np.mean(is_afloat(maps, points, settings.inputs.constants))
    if share > _NOTABLE_SHARE_AFLOAT and not settings.inputs.shelves:
        fate = "and calves in the first step" if settings.duration else "but is treated as grounded"
        _log.warning("%.0f %% of the ice would float, %s (see inputs.shelves)", 100 * share, fate)
