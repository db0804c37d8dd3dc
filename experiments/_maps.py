"""The maps that a user gives in a TOML file: naming, sampling and repairing them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field

from cryofem.experiments._settings import Section
from cryofem.files._grids import Grid
from cryofem.meshes._arrays import BoolArray, FloatArray
from cryofem.meshes._errors import InputError

type Map = Grid | float
type Limits = tuple[float, float]


class Variable(Section):
    """A map in a NetCDF file."""

    file: Path = Field(description="A NetCDF file.")
    variable: str = Field(description="The variable's name in the file.")
    units: str | None = Field(None, description="Its units, if the file's are absent or wrong.")


@contextmanager
def blaming(origin: str) -> Iterator[None]:
    """Put `origin` before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def sample(values: Map, points: FloatArray) -> FloatArray:
    """A map at rows of x and y. Just beyond a grid, where a margin may lie, its edge continues."""
    if not isinstance(values, Grid):
        return np.full(len(points), values)
    return values.sample(np.clip(points, *corners(values)))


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
