"""The thickness of a user's glacier from its surface and its bed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cryofem.base import FloatArray
from cryofem.files.reading.glacier.area import far_from_values, grid_points
from cryofem.files.reading.glacier.ice.elevations import is_landlocked
from cryofem.files.reading.inputs import Sea
from cryofem.files.reading.maps import (
    Change,
    Grid,
    Map,
    grid_origin,
    interpolated,
    patched,
    with_origin,
)
from cryofem.meshes.footprints import TRACE_OF_ICE


@dataclass(frozen=True)
class _Difference:
    """Surface minus bed, but at sea no more than the freeboard can carry: the sea is not ice.

    Nor is a surface right at sea level, as in a fjord whose mouth the grid does not resolve.
    """

    maps: Mapping[str, Map]
    sea: Sea
    changes: tuple[Change, ...] = ()

    def at(self, points: FloatArray) -> FloatArray:
        top, bottom = (
            interpolated(values, points, np.nan)
            if isinstance(values, Grid)
            else np.full(len(points), values)
            for values in (self.maps["surface"], self.maps["bed"])
        )
        freeboard = top - self.sea.level
        is_inland = is_landlocked(self.maps, points) & (np.abs(freeboard) > TRACE_OF_ICE)
        carried = freeboard / (1 - self.sea.draught_ratio)
        thickness = np.minimum(top - bottom, np.where(is_inland, np.inf, carried))
        is_unknown = np.isnan(thickness)
        for change in self.changes:
            thickness = change(thickness)
        return np.where(is_unknown, np.nan, thickness)

    def changed(self, change: Change) -> "_Difference":
        return replace(self, changes=(*self.changes, change))


def thickness_between(maps: Mapping[str, Map], sea: Sea) -> Map:
    """On the first grid of the two. If the other differs, it is still sampled on its own."""
    whole = {name: _without_pinholes(maps[name]) for name in ("surface", "bed")}
    difference = _Difference({**maps, **whole}, sea)
    grids = [values for values in whole.values() if isinstance(values, Grid)]
    if not grids:
        return float(difference.at(np.zeros((1, 2))).item())
    grid = grids[0]
    thickness = replace(grid, values=difference.at(grid_points(grid)).reshape(grid.values.shape))
    is_shared = all(
        grid_origin(other) is None
        and np.array_equal(other.x, grid.x)
        and np.array_equal(other.y, grid.y)
        for other in grids
    )
    return thickness if is_shared else with_origin(thickness, difference)


def _without_pinholes(values: Map) -> Map:
    """With the nearest value in each gap that is enclosed, and nowhere over a cell from a value."""
    from scipy.ndimage import label

    if not (isinstance(values, Grid) and (is_gap := np.isnan(values.values)).any()):
        return values
    gaps, _ = label(is_gap)
    is_open = far_from_values(~is_gap)
    is_open[:, [0, -1]] = True
    is_open[[0, -1]] |= len(values.y) > 2  # a flowline has no edges along it
    is_small = is_gap & ~np.isin(gaps, gaps[is_open])
    return patched(values, is_small, values.filled().values) if is_small.any() else values
