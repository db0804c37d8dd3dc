"""Reading a map from NetCDF, GeoTIFF or a table."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import (
    SELECTORS,
    Area,
    Everywhere,
    MapSource,
    Raster,
    StoredGrid,
    Strip,
    averages,
)
from cryofem.files.reading.maps.esri import is_esri_grid, open_esri_grid
from cryofem.files.reading.maps.geotiff import open_geotiff
from cryofem.files.reading.maps.map_grid import Grid as Grid
from cryofem.files.reading.maps.map_grid import for_users
from cryofem.files.reading.maps.regridding import as_grid
from cryofem.files.reading.maps.tables import open_xyz
from cryofem.files.reading.netcdf import open_netcdf
from cryofem.files.reading.text import blaming, require_file
from cryofem.files.units_and_time import in_units
from cryofem.meshes.projections import Window, is_geographic, parse_crs, require_projected

type Screen = Callable[[Strip], FloatArray]
"""Sees a file's own cells, and returns the values to go on with."""

_WHOLE_EARTH = np.array([-1e8, 1e8])  # m


def read_grid(
    path: Path | str,
    variable: str | None = None,
    to_units: str | None = None,
    *,
    units: str | None = None,
    density: float | None = None,
    no_data: float | None = None,
    missing: float = math.nan,
    record: int | None = None,
    group: str | None = None,
    level: int | str | None = None,
    member: int | str | None = None,
    file_crs: str | None = None,
    coordinate_units: str | None = None,
    crs: str | None = None,
    window: Window | None = None,
    spacing: float | None = None,
) -> Grid:
    """Read a map from NetCDF, GeoTIFF, an Esri ASCII grid or an x y z table. Not collective.

    The result has `x`, `y`, `values` and `crs`, and is a function of map coordinates.

    Args:
        path: The file.
        variable: A variable, band or column, by name or by number from 1; needless if it is alone.
        to_units: Those of the result; without them the values stay as they are.
        units: The file's, if it has none or wrong ones. Lengths are otherwise taken to be in m.
        density: In kg/m³, to turn a mass per area, such as "mm w.e.", into a thickness.
        no_data: A fill value that the file does not declare.
        missing: What a missing value counts as, also in averages: 0 suits a thickness.
        record: The index along a third axis, such as time.
        group: The NetCDF group that holds the variable, if several have one of its name.
        level: Along a vertical axis: an index, a height or depth such as "10 m", or "top".
        member: Along any further axis, such as an ensemble's: an index or a label.
        file_crs: The file's projection, if it has none or a wrong one.
        coordinate_units: Likewise those of its coordinates, such as "km".
        crs: The result's projection, such as "EPSG:3413". A file without one is taken to be in it.
        window: The least x and y and the greatest, in m. Only that and a margin are read.
        spacing: Finer cells are averaged in blocks of at most this size, in m.
    """
    chosen = group, record, level, member
    source = MapSource(Path(path), variable, *chosen, units, no_data, file_crs, coordinate_units)
    area = Area(crs and require_projected(crs), window, spacing)
    values = read_map(source, area, to_units, density=density, screen=missing_as(missing))
    if isinstance(values, Grid):
        return for_users(values)
    return Grid(_WHOLE_EARTH, _WHOLE_EARTH, np.full((2, 2), values), crs)


def missing_as(value: float) -> Screen:
    return lambda strip: np.where(np.isnan(strip.values), value, strip.values)


def read_map(source: MapSource, area: Area, to_units: str | None, **options: Any) -> Grid | float:
    """As `read_raster`, but on square cells, or a number if the file has one for all places."""
    raster = read_raster(source, area, to_units, **options)
    if isinstance(raster.frame, Everywhere):
        return float(raster.values.item())
    with blaming(source.file):
        return as_grid(raster, area)


def read_raster(
    source: MapSource,
    area: Area,
    to_units: str | None,
    *,
    density: float | None = None,
    factor: float = 1.0,
    screen: Screen | None = None,
) -> Raster:
    """The part that the area needs, on the file's own grid. Not collective."""
    with open_grid(source, area) as stored:
        frame, known, units = (
            stored.frame,
            stored.without_fills(source.no_data),
            source.units or stored.units,
        )
        if area.crs is None and is_geographic(frame.crs):
            raise InputError("its coordinates are in degrees; name the crs to project them to")
        is_converted = (*in_units(np.arange(2.0), units, to_units, density), factor) != (0, 1, 1)
        has_values = False

        def read(rows: slice, columns: slice) -> FloatArray:
            nonlocal has_values
            values = known.read(rows, columns)
            values = factor * in_units(values, units, to_units, density) if is_converted else values
            screened = (
                screen(Strip(values, frame, (rows.start, columns.start), area))
                if screen
                else values
            )
            has_values = has_values or not (np.isnan(screened).all() and np.isnan(values).all())
            return screened

        part = frame.part(area)
        values = averages(read, part)
        if not has_values:
            raise InputError(
                "all its values are missing" + " in the area needed" * bool(area.window)
            )
    return Raster(part.frame, values, area.crs, stored.standard_name, stored.long_name)


@contextmanager
def open_grid(source: MapSource, area: Area | None = None) -> Iterator[StoredGrid]:
    """Errors in the block are made to name the file.

    With an `area`, a grid that names no projection is placed: by its longitudes and latitudes if
    it has them, and otherwise in the projection that the area assumes.
    """
    kind = grid_format(source.file)
    if source.crs is not None:
        parse_crs(source.crs)
    if kind == "netcdf":
        with open_netcdf(source, (area.assumed or area.crs) if area else None) as stored:
            yield _placed(stored, area)
        return
    for name in (name for name in SELECTORS if getattr(source, name) is not None):
        raise InputError(
            f"{source.file}: only NetCDF has {name}s; choose a band or column by variable"
        )
    if kind == "geotiff":
        with open_geotiff(source) as stored:
            yield _placed(stored, area)
    else:
        stored = open_esri_grid(source) if kind == "esri" else open_xyz(source)
        with blaming(source.file):
            yield _placed(stored, area)


def grid_format(path: Path) -> Literal["netcdf", "geotiff", "esri", "table"]:
    """By the file's first bytes or, failing those, by its name."""
    start, suffix = require_file(path), path.suffix.lower()
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return "geotiff"
    if start.startswith((b"CDF", b"\x89HDF")) or suffix in (".nc", ".nc4", ".cdf"):
        return "netcdf"
    if is_esri_grid(start):
        return "esri"
    return "geotiff" if suffix in (".tif", ".tiff") else "table"


def _placed(stored: StoredGrid, area: Area | None) -> StoredGrid:
    if area is None or area.crs is None or stored.frame.crs is not None:
        return stored
    if stored.by_degrees is not None:
        along = stored.standard_name or "x_or_y"  # its components still lie along its own axes
        return replace(stored, frame=stored.by_degrees, standard_name=along)
    if area.assumed is None or isinstance(stored.frame, Everywhere):
        return stored
    frame = copy.copy(stored.frame)
    frame.crs = area.assumed
    return replace(stored, frame=frame)
