"""A map in a NetCDF file, and its projection."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cryofem.files._grid_mappings import confirmed, declared_projections
from cryofem.files._netcdf_validity import valid_values
from cryofem.files._netcdf_variables import (
    dimensions_of,
    is_angle,
    is_axis,
    map_axes,
    metres,
    open_dataset,
    open_for,
    require_map,
    units_of,
)
from cryofem.files._projections import (
    LONGITUDE_LATITUDE,
    is_geographic,
    unit_length,
)
from cryofem.files._stored_grid import StoredGrid
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

if TYPE_CHECKING:
    import xarray


@contextmanager
def open_netcdf(
    path: Path, variable: str | None, crs: str | None, axis_units: str | None, record: int | None
) -> Iterator[StoredGrid]:
    variable = variable or only_map(path)
    with open_for(path, variable) as dataset:
        array = _one_map(dataset[variable], record)
        along_x, along_y, is_transposed = map_axes(array)
        readings = [crs] if crs else declared_projections(dataset, array, axis_units)
        stated, crs = crs, next(iter(readings), None)
        if is_angle(str(along_x.name), axis_units or units_of(along_x)) and not stated:
            crs = crs if is_geographic(crs) else LONGITUDE_LATITUDE
        elif is_geographic(crs) and not stated and units_of(along_x):
            crs, readings = None, []
        x, y = (_axis(coordinate, crs, axis_units) for coordinate in (along_x, along_y))
        if not (stated or is_geographic(crs)):
            axes = {along_x.dims[0]: x, along_y.dims[0]: y}
            crs = confirmed(readings, dataset, axes, f"{path}: variable '{variable}'")

        def read(rows: slice, columns: slice) -> FloatArray:
            part = array[(columns, rows) if is_transposed else (rows, columns)]
            return valid_values(part).T if is_transposed else valid_values(part)

        packing = array.encoding.get("scale_factor", 1.0), array.encoding.get("add_offset", 0.0)
        yield StoredGrid(x, y, read, crs, units_of(array), packing)


def only_map(path: Path) -> str:
    with open_dataset(path) as dataset:
        names = [str(name) for name, array in dataset.data_vars.items() if array.ndim >= 2]
    if len(names) != 1:
        raise InputError(f"{path}: name a variable; it has: {', '.join(sorted(names)) or 'none'}")
    return names[0]


def _one_map(array: "xarray.DataArray", record: int | None) -> "xarray.DataArray":
    sizes, array = dimensions_of(array), array.squeeze(drop=True)
    if array.ndim == 3 and record is not None:
        others = (d for d in array.dims if not any(is_axis(array[d], axis) for axis in "xy"))
        dimension = next(others, array.dims[0])
        if not -array.sizes[dimension] <= record < array.sizes[dimension]:
            raise InputError(f"there is no record {record}, counted from 0, in ({sizes})")
        array = array.isel({dimension: record}, drop=True)
    elif record not in (None, 0, -1):
        raise InputError(f"there is no record {record}, counted from 0, in ({sizes})")
    require_map(array, sizes, "; choose one map, as in record = 0" * (array.ndim == 3))
    return array


def _axis(coordinate: "xarray.DataArray", crs: str | None, units: str | None) -> FloatArray:
    if is_geographic(crs):
        return np.array(coordinate.values, dtype=np.float64)
    return metres(coordinate, units) * (1 if units or units_of(coordinate) else unit_length(crs))
