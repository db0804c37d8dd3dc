"""Sea and grids as maps, checked and repaired over the region that needs them."""

from dataclasses import replace
from typing import Any

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.files.reading.maps import (
    Grid,
    Limits,
    Map,
    corners,
    interpolated,
    place,
    reaches,
    sample,
)
from cryofem.meshes.projections import points_in

_LATTICE = 65


class Region:
    """Where `mask` is positive, within the outline if there is one.

    Args:
        outline: Shapely polygons, or None.
        name, advice: For messages about a map that fails it.

    Attributes:
        points: Of the mask's grid or else a lattice, and the outline's corners: those within it.
    """

    def __init__(self, name: str, mask: Map, outline: Any, advice: str = "") -> None:
        import shapely

        self.name, self.mask, self.advice = name, mask, advice
        self.outline = outline
        candidates = [shapely.get_coordinates(outline)]
        if isinstance(mask, Grid):
            candidates.append(grid_points(mask, mask.values > 0))
        elif outline is not None:
            candidates.append(points_in(outline.bounds, _LATTICE))
        points = np.concatenate(candidates)
        self.points = points[self.covers(points)]

    @property
    def area(self) -> float:
        """Of the outline or, without one, of the mask, in m²."""
        if self.outline is not None:
            return float(self.outline.area)
        grid = self.mask
        assert isinstance(grid, Grid)
        return float(np.gradient(grid.y) @ (grid.values > 0) @ np.gradient(grid.x))

    def points_for(self, values: Map) -> FloatArray:
        """Its own, and those of a map's grid that lie in it."""
        points = grid_points(values) if isinstance(values, Grid) else self.points[:0]
        return np.concatenate([self.points, points[self.covers(points)]])

    def covers(self, points: FloatArray) -> BoolArray:
        import shapely

        mask = self.mask
        covered = (
            interpolated(mask, points, np.nan) if isinstance(mask, Grid) else sample(mask, points)
        ) > 0
        if self.outline is not None:
            covered &= shapely.intersects_xy(self.outline, points)
        return covered


def require_values(origin: str, values: Map, limits: Limits, units: str, region: Region) -> None:
    """Refuse what is absurd in the region, and gaps that reach more than one cell into it."""
    if not isinstance(values, Grid):
        if not limits[0] <= values <= limits[1]:
            raise InputError(absurdity(origin, values, limits, units, None))
        return
    known = (values.values >= limits[0]) & (values.values <= limits[1])
    if known.all():
        return
    absurd = ~known & ~np.isnan(values.values)
    points = grid_points(values, absurd)
    for k in np.flatnonzero(region.covers(points) | ~known.any())[:1]:
        raise InputError(absurdity(origin, values.values[absurd][k], limits, units, points[k]))
    for gap in gaps_in(replace(values, values=np.where(known, values.values, np.nan)), region)[:1]:
        raise InputError(
            f"{origin} has no value under {region.name} at {place(gap)}{region.advice}"
        )


def absurdity(
    origin: str, value: float, limits: Limits, units: str, point: FloatArray | None
) -> str:
    expected = f"outside the plausible {limits[0]:g} to {limits[1]:g} {units}"
    if point is None:
        return f"{origin} is {value:g} {units}, {expected}"
    return (
        f"{origin} is {value:g} {units} at {place(point)}, {expected}. Are its units right, and is "
        "its fill value declared? State them as units and no_data."
    )


def gaps_in(values: Map, region: Region) -> FloatArray:
    """The points of the region that are more than one cell from a value."""
    if not isinstance(values, Grid):
        return np.zeros((0, 2))
    is_far = far_from_values(~np.isnan(values.values))
    points = grid_points(values, is_far)
    # A small glacier may hold no point of a coarse grid.
    between = region.points[
        sample(replace(values, values=(~is_far).astype(float)), region.points) == 0
    ]
    return np.concatenate([points[region.covers(points)], between])


def far_from_values(is_known: BoolArray) -> BoolArray:
    from scipy.ndimage import maximum_filter

    return np.asarray(~maximum_filter(is_known, size=3))


def require_cover(origin: str, values: Map, points: FloatArray, what: str) -> None:
    if not isinstance(values, Grid):
        return
    low, high = corners(values)
    for point in points[~reaches(values, points)][:1]:
        raise InputError(
            f"{origin} does not cover {what} at {place(point)}: its grid spans x = {low[0]:.7g} "
            f"to {high[0]:.7g} m and y = {low[1]:.7g} to {high[1]:.7g} m. "
            "Do they have the same projection and units? State them as crs and coordinate_units."
        )


def grid_points(grid: Grid, chosen: BoolArray | bool = True) -> FloatArray:
    rows, columns = np.nonzero(np.broadcast_to(chosen, grid.values.shape))
    return np.column_stack([grid.x[columns], grid.y[rows]])
