"""What is to be meshed round a user's glacier, and the part of it that ice can cover."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cryofem.base import BoolArray, InputError
from cryofem.files.reading.glacier.area import Domain, Region, gaps_in, grid_points
from cryofem.files.reading.glacier.ice.coverage import joined_to, lacking
from cryofem.files.reading.glacier.ice.elevations import base, is_landlocked
from cryofem.files.reading.inputs import GlacierInputs
from cryofem.files.reading.maps import Grid, Map, reaches, sample
from cryofem.meshes.columns import greatest_film

_log = logging.getLogger("cryofem")


def wanted_footprint(
    ice: Region, grids: list[Grid], inputs: GlacierInputs, domain: Domain
) -> Region:
    """The ice and its buffer, the outline, or for bare ground all that the grids share."""
    from scipy.ndimage import distance_transform_edt

    if domain.outline is not None:
        return Region(domain.outline_name, 1.0, domain.outline) if inputs.may_spread else ice
    grid, buffer = ice.mask, inputs.default_buffer or inputs.buffer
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
        advice = (
            f". Without ice the whole grid is meshed; {inputs.called('outline')} chooses a part"
        )
        return Region("the footprint", replace(grid, values=shared.astype(float)), None, advice)
    spacing = [np.diff(grid.y).mean(), np.diff(grid.x).mean()]
    is_near = distance_transform_edt(~is_ice, spacing) <= 1.001 * max(buffer or 0, *spacing)
    mask = replace(grid, values=np.where(is_ice | (is_near & shared), 1.0, 0.0))
    return Region(
        "the footprint", mask, None, f", which has a {inputs.called('buffer')} of {buffer:g} m"
    )


def within_data(
    footprint: Region,
    ice: Region,
    unknown: BoolArray,
    elevations: Mapping[str, Map],
    climate: Mapping[str, Map],
    maps: dict[str, Map],
    inputs: GlacierInputs,
) -> Region:
    """The whole buffer if the data serve it, and otherwise the part that has them."""
    grid, thickness = footprint.mask, ice.mask
    assert isinstance(grid, Grid)
    assert isinstance(thickness, Grid)
    is_ice = thickness.values > 0

    def cells_of(region: Region) -> BoolArray:
        assert isinstance(region.mask, Grid)
        return region.mask.values > 0

    def without(cells: BoolArray, name: str) -> Region:
        _log.info("  the buffer stops where %s has no values", inputs.origin(name))
        kept = joined_to(is_ice | (cells_of(footprint) & ~cells), is_ice)
        return Region(
            footprint.name, replace(grid, values=kept.astype(float)), None, footprint.advice
        )

    for name, values in elevations.items():
        if len(gaps_in(values, footprint)):
            footprint = without(unknown | lacking(grid, values), name)
    for name, values in climate.items():
        reach = find_reach(maps, footprint, climate, inputs)
        if len(gaps_in(values, reach)):
            footprint = without(lacking(grid, values) & cells_of(reach), name)
    return footprint


def find_reach(
    maps: dict[str, Map], footprint: Region, climate: Mapping[str, Map], inputs: GlacierInputs
) -> Region:
    """The footprint without the open sea, or the hollows that the climate's maps take for sea."""
    film = greatest_film(inputs.minimum_thickness)
    sea_level = inputs.sea.level

    candidates = (footprint.mask, *(v for n, v in maps.items() if n != "friction_coefficient"))
    grid = next((values for values in candidates if isinstance(values, Grid)), None)
    points = footprint.points if grid is None else grid_points(grid)
    bare, height = sample(maps["thickness"], points) <= film, base(maps, points) - sea_level
    is_inland = is_landlocked(maps, points)
    if "bed" not in maps and np.any(footprint.covers(points) & bare & (height == 0) & ~is_inland):
        raise InputError(
            f"{inputs.origin('surface')} is at sea level beside the ice, where the sea cannot be "
            f"told from land: give {inputs.called('bed')} instead, or set "
            f"{inputs.called.set_to('sea', False)}"
        )
    for values in climate.values():
        is_inland[is_inland] = ~np.isnan(sample(values, points[is_inland]))
    is_land = (sample(footprint.mask, points) > 0) & ~(bare & (height < 0) & ~is_inland)
    mask: Map = float(is_land.any())
    if grid is not None:
        mask = replace(grid, values=is_land.astype(float).reshape(grid.values.shape))
    reach = Region(footprint.name, mask, footprint.outline, footprint.advice)
    if len(reach.points) == 0:
        raise InputError(
            f"{inputs.origin('bed')} is below sea level everywhere, so no ice can grow. If "
            f"elevations are not counted from sea level, set {inputs.called.set_to('sea', False)}"
        )
    return reach
