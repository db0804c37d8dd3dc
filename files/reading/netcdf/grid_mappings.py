"""The projection that a NetCDF file declares, and whether its longitudes bear it out."""

import functools
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.netcdf.coordinates import is_angle, units_of
from cryofem.files.units_and_time import unit_length
from cryofem.meshes.projections import (
    LONGITUDE_LATITUDE,
    declared,
    is_geographic,
    local_projection,
    transform,
)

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
    dataset: "xarray.Dataset",
    array: "xarray.DataArray",
    axes: tuple["xarray.DataArray", "xarray.DataArray"],
    axis_units: str | None,
) -> list[str]:
    """What the file may mean, the likeliest first: two if its false origin's unit is in doubt."""
    along_x, along_y = axes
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
    readings: list[str],
    dataset: "xarray.Dataset",
    own: Sequence[FloatArray],
    degrees: tuple["xarray.DataArray", "xarray.DataArray"] | None,
    likely: str | None,
    origin: str,
) -> tuple[str | None, bool]:
    """The projection that the file's own longitudes and latitudes bear out, if it has them.

    The second result is False if they bear out none. They, and its `own` x and y, are given by row
    and column.
    """
    rows, columns = ([0, size // 2, -1] for size in own[0].shape)
    samples = [each[rows, columns].values.ravel() for each in degrees or ()]
    places = np.array(samples, dtype=np.float64).T
    if degrees is None or not (
        np.all(np.abs(places) <= [360, 90]) and np.ptp(places, axis=0).all()
    ):
        has_mapping = any(_MAPPING_MARKS & set(v.attrs) for v in dataset.variables.values())
        if len(readings) > 1:
            _warn_once(
                f"{origin}: false_easting and false_northing are taken to be in the unit of the "
                "coordinates, as in CF; if they are in metres, state the file's crs"
            )
        elif has_mapping and not readings:
            _warn_once(f"{origin}: its grid mapping gives no usable projection; state its crs")
        return next(iter(readings), None), True
    points = np.column_stack([each[np.ix_(rows, columns)].ravel() for each in own])
    cell = max(
        np.hypot(*(each[beside] - each[0, 0] for each in own)) for beside in ((0, 1), (1, 0))
    )

    def error(crs: str) -> float:
        misses = transform(places, LONGITUDE_LATITUDE, crs) - points
        return float(np.abs((misses + 180) % 360 - 180 if is_geographic(crs) else misses).max())

    if fitting := [crs for crs in readings if error(crs) < cell]:
        return min(fitting, key=error), True
    if readings and is_geographic(readings[0]):
        return None, False
    local = local_projection((*places[4], *places[4]), LONGITUDE_LATITUDE)
    usual = [likely, "EPSG:3413", "EPSG:3031", local, _polar_fit(places, points)]
    fits = (crs for crs in usual if crs and error(crs) < (cell if crs == likely else cell / 10))
    found = next(fits, None)
    if readings:
        _warn_once(
            f"{origin}: its grid mapping is ignored, since its longitudes and latitudes disagree "
            "with it. It is placed by those; to choose otherwise, state its crs"
        )
    return found, found is not None


def _polar_fit(places: FloatArray, points: FloatArray) -> str | None:
    """The polar stereographic projection that comes nearest to putting these places there."""
    pole = 90 if places[:, 1].mean() > 0 else -90
    plain = f"+proj=stere +lat_0={pole} +datum=WGS84 +type=crs"
    theirs = transform(places, LONGITUDE_LATITUDE, plain) @ [1, 1j]
    terms = np.column_stack([theirs, np.full(len(theirs), np.abs(theirs).max())])
    factor, shift = np.linalg.lstsq(terms, points @ [1, 1j])[0] * [1, terms[0, 1]]
    if not 0.9 < abs(factor) < 1.1:
        return None
    meridian = round(-np.sign(pole) * np.angle(factor, deg=True), 4) + 0.0
    origin = f"+x_0={round(shift.real)} +y_0={round(shift.imag)}"
    return plain.replace("+datum", f"+lon_0={meridian:g} +k_0={abs(factor):.6f} {origin} +datum")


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


@functools.cache
def _warn_once(message: str) -> None:
    """A file is opened anew for each of its records."""
    _log.warning(message)
