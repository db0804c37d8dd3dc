"""A model's map fields on a grid, as NetCDF or GeoTIFF. Nothing here is collective."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import netCDF4
import numpy as np

from cryofem.base import Date, Field, FloatArray, Snapshot
from cryofem.files.units_and_time import date_in_words, unit_length
from cryofem.files.writing.georeference import add_date, add_projection, in_metres
from cryofem.files.writing.netcdf import attributes_of, description
from cryofem.meshes.projections import differ, is_geographic, parse_crs, transform

VERSION = 2

_UNEVEN = 0.01  # of a cell: axes are often in single precision
_LENGTHS = ("m", "km", "ft", "US_survey_foot")


@dataclass(frozen=True)
class Axes:
    """Ascending centres of cells, in m or, if `crs` is geographic, in degrees."""

    x: FloatArray
    y: FloatArray
    crs: str | None

    @property
    def is_even(self) -> bool:
        return all(
            np.abs(a - np.linspace(a[0], a[-1], len(a))).max() < _UNEVEN * np.diff(a).mean()
            for a in (self.x, self.y)
        )


def write_on_grid(path: Path, whole: Snapshot, crs: str | None, axes: Axes) -> None:
    """To a NetCDF file if the name has a suffix, and otherwise to a folder of GeoTIFFs."""
    write = write_netcdf_grid if path.suffix else write_geotiffs
    write(path, axes, on_grid(whole, crs, axes), whole.date)


def on_grid(whole: Snapshot, crs: str | None, axes: Axes) -> Iterator[tuple[str, Field]]:
    """The map fields and the surface velocity of a whole snapshot in `crs`; NaN outside it."""
    from matplotlib.tri import Triangulation

    centres = np.stack(np.meshgrid(axes.x, axes.y), -1).reshape(-1, 2)
    points = transform(centres, axes.crs, crs)
    finder = Triangulation(whole.points[:, 0], whole.points[:, 1], whole.cells).get_trifinder()
    found = np.asarray(finder(*np.nan_to_num(points).T))
    inside = np.flatnonzero(found >= 0)
    cells, points = whole.cells[found[inside]], points[inside]
    corners = whole.points[cells]
    sides = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    local = np.linalg.solve(sides, (points - corners[:, 0])[..., None])[..., 0]
    weights = np.column_stack([1 - local.sum(axis=1), local])
    for name, field in (whole.map_fields | _surface_velocity(whole, crs, axes.crs)).items():
        values = np.full(len(centres), np.nan)
        values[inside] = np.sum(weights * field.values[cells], axis=1)
        yield name, replace(field, values=values.reshape(len(axes.y), len(axes.x)))


def _surface_velocity(whole: Snapshot, crs: str | None, target: str | None) -> dict[str, Field]:
    """Along the axes of `target`."""
    velocity = whole.volume_fields["velocity"]
    along = velocity.values[:, -1, 0] + 1j * velocity.values[:, -1, 1]
    if differ(crs, target):
        here = transform(whole.points, crs, target)
        dx, dy = (transform(whole.points + np.array([1.0, 0.0]), crs, target) - here).T
        if is_geographic(target):
            dx = ((dx + 180) % 360 - 180) * np.cos(np.radians(here[:, 1]))
        along = along * np.exp(1j * np.arctan2(dy, dx))
    return {
        f"surface_velocity_{axis}": Field(values, velocity.units, f"surface velocity along {axis}")
        for axis, values in (("x", along.real), ("y", along.imag))
    }


def write_netcdf_grid(
    path: Path, axes: Axes, fields: Iterator[tuple[str, Field]], date: Date | None = None
) -> None:
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(description("Maps of ice geometry and flow", VERSION))
        crs, length = _with_named_unit(axes.crs)
        angles = {"x": ("longitude", "degrees_east"), "y": ("latitude", "degrees_north")}
        for name, values in (("x", axes.x), ("y", axes.y)):
            projected = f"projection_{name}_coordinate", length
            standard_name, units = angles[name] if is_geographic(axes.crs) else projected
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "f8", (name,))
            axis.setncatts({"standard_name": standard_name, "units": units, "axis": name.upper()})
            axis[:] = values / unit_length(crs)
        if crs is not None:
            add_projection(file, "crs", crs)
        if date is not None:
            add_date(file, "time", date)
        for name, field in fields:
            variable = file.createVariable(name, "f4", ("y", "x"), zlib=True, fill_value=np.nan)
            mapping = {"grid_mapping": "crs"} if axes.crs else {}
            variable.setncatts(
                attributes_of(field) | mapping | ({"coordinates": "time"} if date else {})
            )
            variable[:] = field.values


def _with_named_unit(crs: str | None) -> tuple[str | None, str]:
    """The projection and its unit. CF allows only a named one, so any other becomes the metre."""
    for name in _LENGTHS:
        if crs is None or math.isclose(unit_length(crs), unit_length(None, name), rel_tol=1e-12):
            return crs, name
    return in_metres(str(crs)), "m"


def write_geotiffs(
    folder: Path, axes: Axes, fields: Iterator[tuple[str, Field]], date: Date | None = None
) -> None:
    """A file for each field, north up."""
    import rasterio

    x, y = axes.x / unit_length(axes.crs), axes.y / unit_length(axes.crs)
    dx, dy = np.diff(x).mean(), np.diff(y).mean()
    layout = {
        "width": len(x),
        "height": len(y),
        "transform": rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2),
        "crs": axes.crs and parse_crs(axes.crs).to_wkt(),
    }
    storage = {"count": 1, "dtype": "float32", "nodata": np.nan, "compress": "deflate"}
    folder.mkdir(exist_ok=True)
    for name, field in fields:
        with rasterio.open(folder / f"{name}.tif", "w", "GTiff", **layout, **storage) as file:
            file.write(field.values[::-1].astype(np.float32), 1)
            file.descriptions, file.units = (name,), (field.units,)
            if date is not None:
                file.update_tags(date=date_in_words(date))
