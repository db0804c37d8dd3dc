"""A map in a NetCDF file, and its projection."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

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
    declared,
    is_geographic,
    local_projection,
    transform,
    unit_length,
)
from cryofem.files._stored_grid import StoredGrid
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

if TYPE_CHECKING:
    import xarray

_CRS_ATTRIBUTES = (
    "crs_wkt",
    "spatial_ref",
    "epsg_code",
    "epsg",
    "proj4",
    "proj4text",
    "proj",
    "proj4_string",
    "proj_params",
    "pyproj_srs",
    "crs",
    "projection",
)


@contextmanager
def open_netcdf(
    path: Path, variable: str | None, crs: str | None, axis_units: str | None, record: int | None
) -> Iterator[StoredGrid]:
    variable = variable or only_map(path)
    with open_for(path, variable) as dataset:
        array = _one_map(dataset[variable], record)
        along_x, along_y, is_transposed = map_axes(array)
        stated, crs = crs, crs or _declared_crs(dataset, array)
        if is_angle(str(along_x.name), axis_units or units_of(along_x)) and not stated:
            crs = crs if is_geographic(crs) else LONGITUDE_LATITUDE
        elif is_geographic(crs) and not stated and units_of(along_x):
            crs = None
        x, y = (_axis(coordinate, crs, axis_units) for coordinate in (along_x, along_y))
        if not (stated or is_geographic(crs)):
            crs = _confirmed(crs, dataset, {along_x.dims[0]: x, along_y.dims[0]: y})

        def read(rows: slice, columns: slice) -> FloatArray:
            part = array.variable[(columns, rows) if is_transposed else (rows, columns)]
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


def _declared_crs(dataset: "xarray.Dataset", array: "xarray.DataArray") -> str | None:
    named = str(array.attrs.get("grid_mapping", "")).partition(":")[0]
    mappings = [
        variable.attrs
        for name, variable in sorted(dataset.variables.items(), key=lambda item: item[0] != named)
        if name == named or {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(variable.attrs)
    ]
    for attributes in (*mappings, array.attrs, dataset.attrs):
        texts = {str(name).lower(): str(value) for name, value in attributes.items()}
        for name in _CRS_ATTRIBUTES:
            # PROJ would match words such as "polar stereographic" to some projection's name.
            is_code = any(mark in texts.get(name, "") for mark in ":=[")
            if (is_code or texts.get(name, "").isdecimal()) and (crs := declared(texts[name])):
                return crs
    return next(filter(None, map(_from_cf, mappings)), None)


def _from_cf(attributes: dict[str, object]) -> str | None:
    import pyproj

    is_polar = attributes.get("grid_mapping_name") == "polar_stereographic"
    if is_polar and attributes.get("latitude_of_projection_origin", 90) not in (90, -90):
        return None
    with suppress(pyproj.exceptions.CRSError, KeyError, ValueError, TypeError):
        return pyproj.CRS.from_cf({"prime_meridian_name": "Greenwich"} | attributes).to_wkt()
    return None


def _confirmed(
    crs: str | None, dataset: "xarray.Dataset", axes: dict[object, FloatArray]
) -> str | None:
    """The projection that the file's own longitudes and latitudes bear out, if it has them."""
    chosen = {str(name): [0, len(axis) // 2, -1] for name, axis in axes.items()}
    maps = [(str(n).lower(), v) for n, v in dataset.variables.items() if set(axes) <= set(v.dims)]
    found = [next((v for n, v in maps if n.startswith(s)), None) for s in ("lon", "lat")]
    samples = [v.isel(chosen).squeeze() for v in found if v is not None]
    if len(samples) != 2 or any(sample.ndim != 2 for sample in samples):
        return crs
    places = np.column_stack([sample.transpose(*chosen).values.ravel() for sample in samples])
    if not np.all(np.abs(places) <= [360, 90]):
        return crs
    x, y = (axis[picks] for axis, picks in zip(axes.values(), chosen.values(), strict=True))
    points = np.stack(np.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2)
    cell = max(abs(axis[1] - axis[0]) for axis in axes.values())
    zone = local_projection((*places[4], *places[4]), LONGITUDE_LATITUDE)
    for candidate in filter(None, (crs, "EPSG:3413", "EPSG:3031", zone)):
        error = np.abs(transform(places, LONGITUDE_LATITUDE, candidate) - points).max()
        if error < (cell if candidate == crs else cell / 10):
            return candidate
    return None
