"""The maps that a user gives in a TOML file: naming, sampling and repairing them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field

from cryofem.experiments._settings import Section
from cryofem.files._grids import Grid
from cryofem.files._text import blaming as blaming
from cryofem.meshes._arrays import BoolArray, FloatArray

type Map = Grid | float
type Limits = tuple[float, float]


class Variable(Section):
    """A map in a NetCDF file."""

    file: Path = Field(description="A NetCDF file.")
    variable: str = Field(description="The variable's name in the file.")
    units: str | None = Field(None, description="Its units, if the file's are absent or wrong.")


def sample(values: Map, points: FloatArray) -> FloatArray:
    """A map at rows of x and y. Just beyond a grid, where a margin may lie, its edge continues."""
    if not isinstance(values, Grid):
        return np.full(len(points), values)
    return values.sample(np.clip(points, *corners(values)[:, : points.shape[1]]))


def without_absurd(values: Map, limits: Limits) -> Map:
    if not isinstance(values, Grid):
        return values
    absurd = (values.values < limits[0]) | (values.values > limits[1])
    return replace(values, values=np.where(absurd, np.nan, values.values))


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
