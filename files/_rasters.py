"""Values at the centres of a structured grid's cells, whose axes may be curved."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cryofem.files._map_grid import Grid
from cryofem.files._netcdf_variables import is_angle, is_axis, metres, to_grid, to_values, units_of
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

if TYPE_CHECKING:
    import xarray

_ROUND_OFF = 1e-9  # of a cell
_SINGLE_PRECISION = 1e-3  # of a cell
_NEWTON_STEPS = 12


@dataclass(frozen=True)
class Raster:
    """Columns and rows are right-handed, as x and y are.

    Attributes:
        x, y: The centres in m: two ascending axes, or two arrays of the values' shape.
        values: NaN where missing.
    """

    x: FloatArray
    y: FloatArray
    values: FloatArray

    @property
    def indexed(self) -> Grid:
        """The values against column and row, to be sampled at what `locate` returns."""
        rows, columns = self.values.shape
        return Grid(np.arange(columns, dtype=float), np.arange(rows, dtype=float), self.values)

    def centres(self) -> FloatArray:
        """Shape (rows, columns, 2)."""
        return np.stack(np.meshgrid(self.x, self.y) if self.x.ndim == 1 else (self.x, self.y), -1)

    def corners(self) -> tuple[FloatArray, FloatArray]:
        """Midway between the centres. An axis that is even but for round-off is made even."""
        return _edges(self.x), _edges(self.y)

    def locate(self, points: FloatArray) -> FloatArray:
        """The fractional column and row of each row of x and y; beyond the grid, extrapolated."""
        if self.x.ndim == 1:
            found = np.column_stack([_index(self.x, points[:, 0]), _index(self.y, points[:, 1])])
        else:
            found = _invert(self.centres(), points)
        return np.where(np.abs(found - np.rint(found)) < _ROUND_OFF, np.rint(found), found)


def with_coordinates(dataset: "xarray.Dataset", variable: str) -> "xarray.DataArray":
    """Also with the 2D x and y that the variable's `coordinates` attribute fails to name."""
    names = ("x", "y", "projection_x_coordinate", "projection_y_coordinate")
    unnamed = [
        name
        for name, other in dataset.data_vars.items()
        if other.ndim == 2
        and (str(name).lower() in names or other.attrs.get("standard_name") in names)
    ]
    return dataset.set_coords(unnamed)[variable]


def to_raster(array: "xarray.DataArray", to_units: str | None, units: str | None) -> Raster:
    """Load a variable that has two map axes, or two-dimensional coordinates x and y."""
    flat = array.squeeze(drop=True)
    projected = [c for c in flat.coords.values() if not is_angle(str(c.name), units_of(c))]
    along_x, along_y = (
        next((c for c in projected if c.ndim == 2 and is_axis(c, axis)), None) for axis in "xy"
    )
    if along_x is None or along_y is None or flat.ndim != 2:
        grid = to_grid(array, to_units, units)
        return Raster(grid.x, grid.y, grid.values)
    x, y = (metres(c.transpose(*flat.dims)) for c in (along_x, along_y))
    names = f"coordinates '{along_x.name}' and '{along_y.name}'"
    if not np.isfinite([x, y]).all():
        raise InputError(f"{names} have missing values; they are needed on land too")
    stack = np.array([x, y, to_values(flat, to_units, units)])
    if np.abs(np.diff(x, axis=0)).mean() > np.abs(np.diff(x, axis=1)).mean():
        stack = stack.swapaxes(1, 2)
    if np.diff(stack[0], axis=1).mean() < 0:
        stack = stack[:, :, ::-1]
    (x_up, x_right), (y_up, y_right) = np.gradient(stack[0]), np.gradient(stack[1])
    areas = x_right * y_up - x_up * y_right
    if not (np.all(areas > 0) or np.all(areas < 0)):
        raise InputError(f"{names} describe a grid that folds over itself")
    x, y, values = stack if areas[0, 0] > 0 else stack[:, ::-1]
    if np.all(x == x[0]) and np.all(y == y[:, :1]):
        return Raster(x[0], y[:, 0], values)
    return Raster(x, y, values)


def _edges(centres: FloatArray) -> FloatArray:
    if centres.ndim == 1:
        even = np.linspace(centres[0], centres[-1], len(centres))
        if np.abs(centres - even).max() < _SINGLE_PRECISION * (even[1] - even[0]):
            centres = even
    edges = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    for _ in range(centres.ndim):
        edges = ((edges[:-1] + edges[1:]) / 2).T
    return edges


def _index(axis: FloatArray, positions: FloatArray) -> FloatArray:
    before = np.clip(np.searchsorted(axis, positions) - 1, 0, len(axis) - 2)
    return np.asarray(before + (positions - axis[before]) / np.diff(axis)[before])


def _invert(centres: FloatArray, points: FloatArray) -> FloatArray:
    """Newton's method on the bilinear map, from the nearest centre and at most a cell a step."""
    from scipy.spatial import KDTree

    rows, columns = centres.shape[:2]
    nearest = KDTree(centres.reshape(-1, 2)).query(points)[1]
    found = np.column_stack([nearest % columns, nearest // columns]).astype(float)
    for _ in range(_NEWTON_STEPS):
        cell = np.clip(np.floor(found), 0, [columns - 2, rows - 2]).astype(int)
        (i, j), (s, t) = cell.T, np.clip(found - cell, -1, 2).T[..., None]
        origin = centres[j, i]
        right, up = centres[j, i + 1] - origin, centres[j + 1, i] - origin
        twist = centres[j + 1, i + 1] - origin - right - up
        dx, dy = (points - origin - s * right - t * up - s * t * twist).T
        (a, c), (b, d) = (right + t * twist).T, (up + s * twist).T
        area = np.maximum(a * d - b * c, _ROUND_OFF)
        step = np.column_stack([d * dx - b * dy, a * dy - c * dx]) / area[:, None]
        found = cell + np.hstack([s, t]) + np.clip(step, -1, 1)
    return found
