"""Maps and flowlines in text tables."""

from pathlib import Path

import numpy as np

from cryofem.files._map_grid import Grid
from cryofem.files._netcdf_variables import in_units
from cryofem.files._projections import LONGITUDE_LATITUDE, unit_length
from cryofem.files._stored_grid import StoredGrid, is_fill
from cryofem.files._text import blaming
from cryofem.files._text_tables import Table, read_table
from cryofem.meshes._arrays import FloatArray, IntArray
from cryofem.meshes._errors import InputError

_LONGITUDE, _LATITUDE = r"lon(g|gitude)?(_.*)?", r"lat(itude)?(_.*)?"
_X, _Y = r"x(_.*| ?(pos|coord).*)?|east(ing)?", r"y(_.*| ?(pos|coord).*)?|north(ing)?"
_DISTANCE = r"x|dist(ance)?([ _].*)?"
_MOST_CELLS_PER_ROW = 20


def map_points(
    table: Table, crs: str | None, axis_units: str | None
) -> tuple[FloatArray, str | None, set[int]]:
    """From the columns that the header names, or the first two; their projection and indices."""
    if len(table.names) < 2:
        raise InputError("expected columns of x and y, but it has only one")
    x, y = table.find(_X), table.find(_Y)
    if x is None or y is None:
        x, y = table.find(_LONGITUDE), table.find(_LATITUDE)
        if x is None or y is None:
            x, y = 0, 1
        else:
            crs = crs or LONGITUDE_LATITUDE
    scales = [unit_length(crs, axis_units or table.units[k]) for k in (x, y)]
    return table.values[:, [x, y]] * scales, crs, {x, y}


def open_xyz(
    path: Path, variable: str | None, crs: str | None, axis_units: str | None
) -> StoredGrid:
    """Rows of x, y and values, in any order. Points that are left out are missing."""
    table = read_table(path)
    with blaming(path):
        points, crs, used = map_points(table, crs, axis_units)
        _require_places(table, points)
        (x, i), (y, j) = _lattice(points[:, 0]), _lattice(points[:, 1])
        is_curve = len(points) < 2 * max(len(np.unique(i)), len(np.unique(j)))
        if is_curve or len(x) * len(y) > _MOST_CELLS_PER_ROW * len(points):
            raise InputError(
                "its x and y do not form a rectangular grid. Grid scattered points first; for a "
                "table along a flowline, set mesh.flowline = true"
            )
        _require_once(table, j * len(x) + i)
        column = _value_column(table, variable, used)
    values = np.full((len(y), len(x)), np.nan)
    values[j, i] = table.values[:, column]
    return StoredGrid(x, y, lambda rows, columns: values[rows, columns], crs, table.units[column])


def read_profile(
    path: Path,
    variable: str | None,
    to_units: str | None,
    *,
    units: str | None = None,
    density: float | None = None,
    no_data: float | None = None,
    coordinate_units: str | None = None,
) -> Grid:
    """A column against the distance along a flowline, as a grid from y = 0 to 1 m."""
    table = read_table(path)
    with blaming(path):
        along = table.find(_DISTANCE) or 0
        column = _value_column(table, variable, {along})
        x = table.values[:, along] * unit_length(None, coordinate_units or table.units[along])
        _require_places(table, x[:, None])
        _require_once(table, x)
        values = np.where(
            is_fill(table.values[:, column], no_data), np.nan, table.values[:, column]
        )
        if np.count_nonzero(~np.isnan(values)) < 2:
            raise InputError(f"column {column + 1} has fewer than two values")
        values = in_units(values, units or table.units[column], to_units, density)
    return Grid(np.sort(x), np.array([0.0, 1.0]), np.tile(values[np.argsort(x)], (2, 1)))


def _value_column(table: Table, variable: str | None, coordinates: set[int]) -> int:
    others = [k for k in range(len(table.names)) if k not in coordinates]
    if not others:
        raise InputError("it has coordinates but no column of values")
    if variable is None and len(others) == 1:
        return others[0]
    if variable is None or table.index(variable) in coordinates:
        choices = ", ".join(table.names[k] or str(k + 1) for k in others)
        raise InputError(f"set variable to one of its columns of values: {choices}")
    return table.index(variable)


def _require_places(table: Table, points: FloatArray) -> None:
    for row in np.flatnonzero(np.isnan(points).any(axis=1))[:1]:
        raise InputError(f"line {table.lines[row]} lacks a coordinate")


def _require_once(table: Table, places: np.ndarray) -> None:
    order = np.argsort(places, kind="stable")
    for k in np.flatnonzero(np.diff(places[order]) == 0)[:1]:
        first, second = table.lines[order[k]], table.lines[order[k + 1]]
        raise InputError(f"lines {first} and {second} have the same coordinates")


def _lattice(positions: FloatArray) -> tuple[FloatArray, IntArray]:
    """The axis, with any lines that the table leaves out, and each position's index on it."""
    distinct = np.unique(positions)
    distinct = distinct[np.append(True, np.diff(distinct) > 1e-7 * np.ptp(distinct))]
    index = np.searchsorted(distinct, positions, side="right") - 1
    if len(distinct) < 3:
        return distinct, index
    steps = np.diff(distinct) / np.median(np.diff(distinct))
    if np.abs(steps - np.rint(steps)).max() > 0.05 or steps.min() < 0.5:
        return distinct, index
    numbers = np.append(0, np.cumsum(np.rint(steps))).astype(np.int64)
    return np.interp(np.arange(numbers[-1] + 1), numbers, distinct), numbers[index]
