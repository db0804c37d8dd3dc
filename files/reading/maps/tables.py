"""Maps in text tables."""

from dataclasses import replace

import numpy as np

from cryofem.base import FloatArray, InputError, IntArray
from cryofem.files.reading.frames import MapSource, StoredGrid, on_axes
from cryofem.files.reading.text import Table, blaming, read_table
from cryofem.files.units_and_time import unit_length
from cryofem.meshes.projections import LONGITUDE_LATITUDE, box_round, is_geographic

_LONGITUDE, _LATITUDE = r"lon(g|gitude)?(_.*)?", r"lat(itude)?(_.*)?"
_X, _Y = r"x(_.*| ?(pos|coord).*)?|east(ing)?", r"y(_.*| ?(pos|coord).*)?|north(ing)?"
_MOST_CELLS_PER_ROW = 20


def named_coordinates(table: Table) -> tuple[int, int, bool] | None:
    """The columns of x and y, or of longitude and latitude, and whether they are the latter."""
    for names in ((_X, _Y), (_LONGITUDE, _LATITUDE)):
        x, y = map(table.find, names)
        if x is not None and y is not None:
            return x, y, names[0] == _LONGITUDE
    return None


def map_points(
    table: Table, crs: str | None, axis_units: str | None
) -> tuple[FloatArray, str | None, set[int]]:
    """From the columns that the header names, or the first two; their projection and indices."""
    if len(table.names) < 2:
        raise InputError("expected columns of x and y, but it has only one")
    x, y, in_degrees = named_coordinates(table) or (0, 1, False)
    crs = crs or (LONGITUDE_LATITUDE if in_degrees else None)
    scales = [unit_length(crs, axis_units or table.units[k]) for k in (x, y)]
    return table.values[:, [x, y]] * scales, crs, {x, y}


def open_xyz(source: MapSource) -> StoredGrid:
    """Rows of x, y and values, in any order. Points that are left out are missing."""
    table = read_table(source.file)
    with blaming(source.file):
        points, crs, used = map_points(table, source.crs, source.coordinate_units)
        require_places(table, points)
        if is_geographic(crs):
            west = box_round(points, crs)[0] - 1e-9
            points[:, 0] += (
                360 * np.ceil((west - points[:, 0]) / 360) * (np.ptp(points[:, 0]) < 360)
            )
        (x, i), (y, j) = _lattice(points[:, 0]), _lattice(points[:, 1])
        is_curve = len(points) < 2 * max(len(np.unique(i)), len(np.unique(j)))
        if is_curve or len(x) * len(y) > _MOST_CELLS_PER_ROW * len(points):
            raise InputError(
                "its x and y do not form a rectangular grid. Grid scattered points first; for a "
                "table along a flowline, set mesh.flowline = true"
            )
        require_once(table, j * len(x) + i)
        column = value_column(table, source.variable, used)
        values = np.full((len(y), len(x)), np.nan)
        values[j, i] = table.values[:, column]
        stored = on_axes(x, y, crs, lambda rows, columns: values[rows, columns])
    return replace(stored, units=table.units[column], long_name=table.names[column])


def value_column(table: Table, variable: str | None, coordinates: set[int]) -> int:
    others = [k for k in range(len(table.names)) if k not in coordinates]
    if not others:
        raise InputError("it has coordinates but no column of values")
    if variable is None and len(others) == 1:
        return others[0]
    if variable is None or table.index(variable) in coordinates:
        choices = ", ".join(table.names[k] or str(k + 1) for k in others)
        raise InputError(f"set variable to one of its columns of values: {choices}")
    return table.index(variable)


def require_places(table: Table, points: FloatArray) -> None:
    for row in np.flatnonzero(np.isnan(points).any(axis=1))[:1]:
        raise InputError(f"line {table.lines[row]} lacks a coordinate")


def require_once(table: Table, places: np.ndarray) -> None:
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
