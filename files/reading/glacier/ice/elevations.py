"""The bed and the surface in the maps of a user's glacier, and where the sea gets to."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.files.reading.glacier.area import Region, grid_points
from cryofem.files.reading.glacier.ice.coverage import joined_to
from cryofem.files.reading.inputs import GlacierInputs, Sea
from cryofem.files.reading.maps import Grid, Map, sample
from cryofem.meshes.footprints import TRACE_OF_ICE


def base(maps: Mapping[str, Map], points: FloatArray) -> FloatArray:
    """The elevation of the bed, in m."""
    if "bed" in maps:
        return sample(maps["bed"], points)
    return sample(maps["surface"], points) - sample(maps["thickness"], points)


def surface_elevation(
    maps: Mapping[str, Map], points: FloatArray, inputs: GlacierInputs
) -> FloatArray:
    """In m, with the shelves afloat."""
    thickness, bottom = sample(maps["thickness"], points), base(maps, points)
    if inputs.shelves:
        sea = inputs.sea
        draught = sea.draught_ratio * thickness
        bottom = np.where(is_afloat(maps, points, sea), sea.level - draught, bottom)
    return bottom + thickness


def is_landlocked(maps: Mapping[str, Map], points: FloatArray) -> BoolArray:
    """Whether each point is in a hollow below sea level that the sea cannot reach."""
    return sample(maps.get("landlocked", 0.0), points) > 0


def is_afloat(maps: Mapping[str, Map], points: FloatArray, sea: Sea) -> BoolArray:
    draft = sample(maps["thickness"], points) * sea.draught_ratio
    return (sea.level - base(maps, points) >= draft) & ~is_landlocked(maps, points)


def face_height(maps: Mapping[str, Map], points: FloatArray, sea: Sea) -> FloatArray:
    """Of a cliff through grounded ice, above its bed and the sea, in m; 0 where the ice floats."""
    bed = base(maps, points)
    foot = np.where(is_landlocked(maps, points), bed, np.maximum(bed, sea.level))
    top = bed + sample(maps["thickness"], points)
    return np.where(is_afloat(maps, points, sea), 0.0, top - foot)


def hollows(
    maps: Mapping[str, Map], sea: Sea, within: Region, *, is_flowline: bool
) -> dict[str, Map]:
    """The map "landlocked", if there is any ground below sea level that the sea cannot reach.

    The sea comes in over the edge of the region or of the data, and through gaps in the data.
    """
    names = ["bed"] if "bed" in maps else ["surface", "thickness"]
    grid = next((maps[name] for name in names if isinstance(maps[name], Grid)), None)
    if not isinstance(grid, Grid):
        return {}
    points = grid_points(grid)
    depth = sea.level - base(maps, points).reshape(grid.values.shape)
    is_low = depth > (0 if "bed" in maps else -TRACE_OF_ICE)  # a surface may be the sea's own
    if not is_low.any():
        return {}
    is_outside = ~within.covers(points).reshape(depth.shape)
    is_edge = is_outside.copy()
    is_edge[:, [0, -1]] = True
    if not is_flowline:
        is_edge[[0, -1]] = True
    is_inland = is_low & ~joined_to(is_low | np.isnan(depth) | is_outside, is_edge)
    return {"landlocked": replace(grid, values=is_inland.astype(float))} if is_inland.any() else {}
