"""The projection that a NetCDF file declares, and whether its longitudes bear it out."""

import functools
import logging
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from cryofem.files._netcdf_variables import is_angle, map_axes, units_of
from cryofem.files._projections import (
    LONGITUDE_LATITUDE,
    declared,
    local_projection,
    transform,
    unit_length,
)
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

if TYPE_CHECKING:
    import xarray

_log = logging.getLogger("cryofem")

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
_MAPPING_MARKS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
_FALSE_ORIGIN = ("false_easting", "false_northing")
_CENTRAL_LONGITUDE = ("straight_vertical_longitude_from_pole", "longitude_of_projection_origin")
_POLE_TO_POLE = 2e7  # m


def declared_projections(
    dataset: "xarray.Dataset", array: "xarray.DataArray", axis_units: str | None
) -> list[str]:
    """What the file may mean, the likeliest first: two if its false origin's unit is in doubt."""
    along_x, along_y, _ = map_axes(array)
    mappings = _mappings(dataset, array, {str(along_x.name), str(along_y.name)})
    for attributes in (*mappings, array.attrs, dataset.attrs):
        if crs := _from_text(attributes):
            return [crs]
    for attributes in mappings:
        if crs := _from_cf(attributes):
            scaled = _false_origin_in_metres(attributes, (along_x, along_y), axis_units)
            return list(dict.fromkeys(filter(None, (_from_cf(attributes | scaled), crs))))
    return []


def confirmed(
    readings: list[str], dataset: "xarray.Dataset", axes: dict[object, FloatArray], origin: str
) -> str | None:
    """The projection that the file's own longitudes and latitudes bear out, if it has them."""
    chosen = {str(name): [0, len(axis) // 2, -1] for name, axis in axes.items()}
    places = _longitudes_and_latitudes(dataset, chosen)
    if places is None:
        has_mapping = any(_MAPPING_MARKS & set(v.attrs) for v in dataset.variables.values())
        if len(readings) > 1:
            _warn_once(
                f"{origin}: false_easting and false_northing are taken to be in the unit of the "
                "coordinates, as in CF; if they are in metres, state the file's crs"
            )
        elif has_mapping and not readings:
            _warn_once(f"{origin}: its grid mapping gives no usable projection; state its crs")
        return next(iter(readings), None)
    x, y = (axis[picks] for axis, picks in zip(axes.values(), chosen.values(), strict=True))
    points = np.stack(np.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2)
    cell = max(abs(axis[1] - axis[0]) for axis in axes.values())

    def error(crs: str) -> float:
        return float(np.abs(transform(places, LONGITUDE_LATITUDE, crs) - points).max())

    if fitting := [crs for crs in readings if error(crs) < cell]:
        return min(fitting, key=error)
    usual = "EPSG:3413", "EPSG:3031", local_projection((*places[4], *places[4]), LONGITUDE_LATITUDE)
    found = next((crs for crs in usual if error(crs) < cell / 10), None)
    if readings and not found:
        _warn_once(
            f"{origin}: its grid mapping is ignored, since its longitudes and latitudes disagree "
            "with it; state its crs"
        )
    return found


def _mappings(
    dataset: "xarray.Dataset", array: "xarray.DataArray", axes: set[str]
) -> list[dict[str, Any]]:
    """Those that the variable names, as in "m" or "ll: lat lon m: x y", or else all the file's."""
    text = str(array.attrs.get("grid_mapping", "")).strip()
    _, *parts = re.split(r"([^\s:]+)\s*:", text)
    uses = dict(zip(parts[::2], parts[1::2], strict=True)) or {text: ""}
    names = [name for name, used in uses.items() if axes <= set(used.split())] or list(uses)
    named = [dataset.variables[name].attrs for name in names if name in dataset.variables]
    usable = [found for found in named if _MAPPING_MARKS & set(found) or _from_text(found)]
    return usable or [v.attrs for v in dataset.variables.values() if _MAPPING_MARKS & set(v.attrs)]


def _from_text(attributes: dict[str, Any]) -> str | None:
    texts = {str(name).lower(): str(value) for name, value in attributes.items()}
    for name in _CRS_ATTRIBUTES:
        # PROJ would match words such as "polar stereographic" to some projection's name.
        is_code = any(mark in texts.get(name, "") for mark in ":=[")
        if (is_code or texts.get(name, "").isdecimal()) and (crs := declared(texts[name])):
            return crs
    return None


def _from_cf(attributes: dict[str, Any]) -> str | None:
    import pyproj

    kind = attributes.get("grid_mapping_name")
    latitude = attributes.get("latitude_of_projection_origin", 90)
    if kind == "polar_stereographic" and latitude not in (90, -90):
        return None
    defaults = {"prime_meridian_name": "Greenwich"}
    if kind in ("polar_stereographic", "stereographic"):
        for name in attributes.keys() & _CENTRAL_LONGITUDE:
            defaults |= dict.fromkeys(_CENTRAL_LONGITUDE, attributes[name])
    with suppress(pyproj.exceptions.CRSError, KeyError, ValueError, TypeError):
        return pyproj.CRS.from_cf(defaults | attributes).to_wkt()
    return None


def _false_origin_in_metres(
    attributes: dict[str, Any], axes: tuple["xarray.DataArray", ...], axis_units: str | None
) -> dict[str, float]:
    """CF gives it in the axes' unit. Empty if that would put the grid off the Earth."""
    scaled = {}
    for name, axis in zip(_FALSE_ORIGIN, axes, strict=True):
        units = axis_units or units_of(axis)
        if name not in attributes or is_angle(str(axis.name), units):
            continue
        with suppress(InputError, ValueError, TypeError):  # reading the axis names the cause
            unit, value = unit_length(None, units), float(attributes[name])
            if np.abs(axis.values - value).min() * unit > _POLE_TO_POLE:
                return {}
            if value * unit != value:
                scaled[name] = value * unit
    return scaled


def _longitudes_and_latitudes(
    dataset: "xarray.Dataset", chosen: dict[str, list[int]]
) -> FloatArray | None:
    maps = [(str(n).lower(), v) for n, v in dataset.variables.items() if set(chosen) <= set(v.dims)]
    found = [next((v for n, v in maps if n.startswith(s)), None) for s in ("lon", "lat")]
    samples = [v.isel(chosen).squeeze() for v in found if v is not None]
    if len(samples) != 2 or any(sample.ndim != 2 for sample in samples):
        return None
    places = np.column_stack([sample.transpose(*chosen).values.ravel() for sample in samples])
    return places if np.all(np.abs(places) <= [360, 90]) else None


@functools.cache
def _warn_once(message: str) -> None:
    """A file is opened anew for each of its records."""
    _log.warning(message)
