"""Values along a flowline, from a table or from a run's own fields."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import MapSource, is_fill
from cryofem.files.reading.maps.grids import grid_format
from cryofem.files.reading.maps.map_grid import Grid
from cryofem.files.reading.maps.tables import (
    map_points,
    named_coordinates,
    require_once,
    require_places,
    value_column,
)
from cryofem.files.reading.netcdf import read_along_x
from cryofem.files.reading.text import Table, blaming, read_table
from cryofem.files.units_and_time import in_units, unit_length
from cryofem.meshes.projections import stereographic_round, transform

_DISTANCE = r"(.*[ _])?dist(ance)?([ _].*)?|chainage|arc_?length"


@dataclass(frozen=True)
class Line:
    """A flowline's course on the map, as rows of x and y in m."""

    points: FloatArray
    crs: str | None

    def distances(self, points: FloatArray, crs: str | None) -> FloatArray:
        """From its first point, to the nearest place on it or on its straight continuations."""
        import shapely

        if (crs is None) != (self.crs is None):
            raise InputError("the tables must all have x and y, or all longitude and latitude")
        points = transform(points, crs, self.crs)
        steps = np.linalg.norm(np.diff(self.points, axis=0), axis=1)
        if np.array_equal(points, self.points):
            return np.append(0, np.cumsum(steps))
        ends, reach = self.points[[0, -1]], 100 * steps.sum()
        beyond = ends + reach * (ends - self.points[[1, -2]]) / steps[[0, -1], None]
        line = shapely.linestrings([beyond[0], *self.points, beyond[1]])
        return np.asarray(shapely.line_locate_point(line, shapely.points(points)) - reach)


def read_line(source: MapSource, values: Collection[str] = ()) -> Line | None:
    """None unless a table's places are given on the map alone. `values` are not coordinates."""
    if grid_format(source.file) == "netcdf":
        return None
    table = read_table(source.file)
    with blaming(source.file):
        if _distance_column(table, values) is not None:
            return None
        points, crs, _ = map_points(table, None, source.coordinate_units)
        require_places(table, points)
    plane = crs and stereographic_round(points[len(points) // 2], crs)
    return Line(transform(points, crs, plane), plane)


def read_profile(
    source: MapSource,
    to_units: str | None,
    *,
    density: float | None = None,
    line: Line | None = None,
    values: Collection[str] = (),
) -> Grid:
    """Against the distance along a flowline, as a grid from y = 0 to 1 m.

    Places on the map are measured along `line`, or else along the table's own.
    """
    if grid_format(source.file) == "netcdf":
        x, found, units = read_along_x(source)
    else:
        x, found, units = _from_table(source, line, {*values, source.variable or ""})
    with blaming(source.file):
        found = np.where(is_fill(found, source.no_data), np.nan, found)
        if np.count_nonzero(~np.isnan(found)) < 2:
            raise InputError(f"column {source.variable or 2} has fewer than two values")
        found = in_units(found, source.units or units, to_units, density)
    return Grid(np.sort(x), np.array([0.0, 1.0]), np.tile(found[np.argsort(x)], (2, 1)))


def _from_table(
    source: MapSource, line: Line | None, values: Collection[str]
) -> tuple[FloatArray, FloatArray, str]:
    table, line = read_table(source.file), line or read_line(source, values)
    with blaming(source.file):
        if (along := _distance_column(table, values)) is None:
            assert line is not None
            points, crs, used = map_points(table, None, source.coordinate_units)
            require_places(table, points)
            x = line.distances(points, crs)
        else:
            x = table.values[:, along]
            x = x * unit_length(None, source.coordinate_units or table.units[along])
            require_places(table, x[:, None])
            used = {along, *(_map_columns(table, values) or ())[:2]}
        require_once(table, x)
        column = value_column(table, source.variable, used)
    return x, table.values[:, column], table.units[column]


def _map_columns(table: Table, values: Collection[str]) -> tuple[int, int, bool] | None:
    """Not if "y" is an elevation."""
    if (named := named_coordinates(table)) is None or len(table.names) == 2:
        return None
    is_wanted = {table.names[named[1]].lower(), str(named[1] + 1)} & {v.lower() for v in values}
    return None if is_wanted else named


def _distance_column(table: Table, values: Collection[str]) -> int | None:
    """None if the distance follows from places on the map."""
    column = table.find(_DISTANCE)
    if column is not None and table.names[column].lower() not in {v.lower() for v in values}:
        return column
    if (named := _map_columns(table, values)) is None:
        return table.find("x") or 0
    x, y, in_degrees = named
    return x if np.ptp(table.values[:, y]) == 0 and not in_degrees else None
