"""Cell values on a structured grid, as CF NetCDF."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from cryofem.base import Date, Field, FloatArray
from cryofem.files.writing.georeference import add_date, add_projection, free_name, in_metres
from cryofem.files.writing.netcdf import attributes_of, description
from cryofem.meshes.projections import degrees_at

VERSION = 2
OWN_NAMES = ("x", "y", "x_bounds", "y_bounds")


def write_cell_grid(
    path: Path,
    corners: FloatArray,
    fields: Mapping[str, Field],
    crs: str | None = None,
    date: Date | None = None,
) -> None:
    """`corners` has shape (rows + 1, columns + 1, 2), in m. Not collective."""
    around = np.stack([corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]], 2)
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(description("Cell means of sea ice", VERSION))
        for name, size in zip(("row", "column", "corner"), around.shape, strict=False):
            dataset.createDimension(name, size)
        for axis, name in enumerate("xy"):
            centre = dataset.createVariable(name, "f8", ("row", "column"))
            standard_name = f"projection_{name}_coordinate"
            centre.setncatts(
                {"units": "m", "standard_name": standard_name, "bounds": f"{name}_bounds"}
            )
            centre[:] = around[..., axis].mean(axis=2)
            bounds = dataset.createVariable(f"{name}_bounds", "f8", ("row", "column", "corner"))
            bounds[:] = around[..., axis]
        coordinates, shared = ["x", "y"], {"cell_methods": "area: mean"}
        if crs is not None:
            shared["grid_mapping"] = mapping = free_name("crs", fields)
            add_projection(dataset, mapping, in_metres(crs))
            dataset[mapping].setncatts(_placing(corners))
            coordinates += _add_degrees(dataset, degrees_at(around.mean(axis=2), crs), fields)
        if date is not None:
            coordinates.append(free_name("time", fields))
            add_date(dataset, coordinates[-1], date)
        for name, field in fields.items():
            variable = dataset.createVariable(name, "f8", ("row", "column"), fill_value=np.nan)
            variable.setncatts(
                attributes_of(field) | shared | {"coordinates": " ".join(coordinates)}
            )
            variable[:] = field.values


def _add_degrees(dataset: Any, degrees: FloatArray, taken: Collection[str]) -> list[str]:
    units = {"longitude": "degrees_east", "latitude": "degrees_north"}
    for axis, name in enumerate(units):
        variable = dataset.createVariable(free_name(name, taken), "f8", ("row", "column"))
        variable.setncatts({"standard_name": name, "units": units[name]})
        variable[:] = degrees[..., axis]
    return [free_name(name, taken) for name in units]


def _placing(corners: FloatArray) -> dict[str, str]:
    """By which GDAL and QGIS place equal rectangles."""
    (left, bottom), (right, top) = corners[0, 0], corners[-1, -1]
    x, y = np.linspace(left, right, corners.shape[1]), np.linspace(bottom, top, len(corners))
    if not np.allclose(corners, np.stack(np.meshgrid(x, y), -1), rtol=0, atol=1e-6 * (x[1] - x[0])):
        return {}
    return {"GeoTransform": " ".join(map(str, (left, x[1] - x[0], 0, bottom, 0, y[1] - y[0])))}
