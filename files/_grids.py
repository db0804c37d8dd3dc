"""Reading a map from NetCDF, GeoTIFF or a table."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from cryofem.files._geotiff_grids import open_geotiff
from cryofem.files._map_grid import Grid as Grid
from cryofem.files._netcdf_grids import open_netcdf
from cryofem.files._netcdf_variables import in_units
from cryofem.files._projections import Window, is_geographic, parse_crs, require_projected
from cryofem.files._resampling import resampled
from cryofem.files._stored_grid import StoredGrid
from cryofem.files._table_grids import open_xyz
from cryofem.files._text import blaming, require_file
from cryofem.meshes._errors import InputError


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
        file_crs: The file's projection, if it has none or a wrong one.
        coordinate_units: Likewise those of its coordinates, such as "km".
        crs: The result's projection, such as "EPSG:3413". A file without one is taken to be in it.
        window: The least x and y and the greatest, in m. Only that and a margin are read.
        spacing: Finer cells are averaged in blocks of at most this size, in m.
    """
    if spacing is not None and not 0 < spacing < math.inf:
        raise InputError(f"spacing must be a positive number of metres, not {spacing!r}")
    if window is not None and not (window[0] <= window[2] and window[1] <= window[3]):
        raise InputError(f"window must be (least x, least y, greatest x, greatest y), not {window}")
    crs = crs and require_projected(crs)
    with open_grid(Path(path), variable, file_crs, coordinate_units, record) as stored:
        if crs is None and is_geographic(stored.crs):
            raise InputError("its coordinates are in degrees; name the crs to project them to")
        in_units(np.zeros(1), units or stored.units, to_units, density)  # before the long read
        grid = resampled(stored.masked(no_data, missing), window, spacing, crs)
        if np.isnan(grid.values).all():
            raise InputError("all its values are missing" + " in the area needed" * bool(window))
        return replace(grid, values=in_units(grid.values, units or stored.units, to_units, density))


@contextmanager
def open_grid(
    path: Path,
    variable: str | None,
    crs: str | None = None,
    coordinate_units: str | None = None,
    record: int | None = None,
) -> Iterator[StoredGrid]:
    """With ascending axes. Errors in the block are made to name the file."""
    kind = grid_format(path)
    if crs is not None:
        parse_crs(crs)
    if kind == "netcdf":
        with open_netcdf(path, variable, crs, coordinate_units, record) as stored:
            yield _checked(stored)
    elif record is not None:
        raise InputError(f"{path}: only NetCDF has records; choose a band or column by variable")
    elif kind == "geotiff":
        with open_geotiff(path, variable, crs, coordinate_units) as stored:
            yield _checked(stored)
    else:
        stored = open_xyz(path, variable, crs, coordinate_units)
        with blaming(path):
            yield _checked(stored)


def grid_format(path: Path) -> Literal["netcdf", "geotiff", "table"]:
    """By the file's first bytes or, failing those, by its name."""
    start, suffix = require_file(path), path.suffix.lower()
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"ncols", b"NCOLS")):
        return "geotiff"
    if start.startswith((b"CDF", b"\x89HDF")) or suffix in (".nc", ".nc4", ".cdf"):
        return "netcdf"
    return "geotiff" if suffix in (".tif", ".tiff") else "table"


def _checked(stored: StoredGrid) -> StoredGrid:
    stored = stored.ascending()
    if is_geographic(stored.crs) and (
        np.abs(stored.y).max() > 90.5 or np.abs(stored.x).max() > 361
    ):
        raise InputError(
            "its coordinates are said to be in degrees, but are too large for that; state its crs "
            "and coordinate_units"
        )
    return stored
