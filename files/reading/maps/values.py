"""A map is a grid or one number: sampling and repairing it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.files.reading.maps.map_grid import Grid, changed, interpolated

type Map = Grid | float
type Limits = tuple[float, float]


def sample(values: Map, points: FloatArray) -> FloatArray:
    """A map at rows of x and y. Just beyond a grid, where a margin may lie, its edge continues."""
    return (
        interpolated(values, points, None)
        if isinstance(values, Grid)
        else np.full(len(points), values)
    )


def as_function(values: Map) -> Callable[[FloatArray], FloatArray]:
    """Of map coordinates, as meshes and laws take it."""
    return lambda x: sample(values, x.T)


def without_absurd(values: Map, limits: Limits) -> Map:
    return changed(values, partial(within, limits)) if isinstance(values, Grid) else values


def within(limits: Limits, values: FloatArray) -> FloatArray:
    """NaN in place of the others."""
    return np.where((values < limits[0]) | (values > limits[1]), np.nan, values)


def filled(values: Map, limits: Limits) -> Map:
    """With the nearest plausible value wherever there is none."""
    plausible = without_absurd(values, limits)
    return plausible.filled() if isinstance(plausible, Grid) else plausible


def reaches(grid: Grid, points: FloatArray) -> BoolArray:
    """Whether each point lies in a cell of the grid."""
    low, high = corners(grid)
    slack = np.array([np.diff(grid.x).max(), np.diff(grid.y).max()]) / 2
    return np.asarray(np.all((points >= low - slack) & (points <= high + slack), axis=1))


def corners(grid: Grid) -> FloatArray:
    return np.array([[grid.x[0], grid.y[0]], [grid.x[-1], grid.y[-1]]])


def place(point: FloatArray) -> str:
    return f"x = {point[0]:.7g} m, y = {point[1]:.7g} m"
