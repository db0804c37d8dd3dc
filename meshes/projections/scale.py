"""How a map projection stretches the Earth. Points are rows of x and y in m."""

import functools
import warnings
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.meshes.projections.crs import (
    LONGITUDE_LATITUDE,
    Window,
    local_projection,
    parse_crs,
    points_in,
    transform,
)

if TYPE_CHECKING:
    import pyproj

CONFORMAL = 5e-3  # the greatest relative difference between the scales in two directions

_MOST_DISTORTION = 0.05
_STEP = 1e3  # m
_WGS_84 = 6378137.0, 6356752.314245  # m


def degrees_at(points: FloatArray, crs: str) -> FloatArray:
    """Rows of longitude and latitude; NaN where the map has no place."""
    degrees = np.stack(_projection(crs)(points[..., 0], points[..., 1], inverse=True), axis=-1)
    return np.where(np.isfinite(degrees), degrees, np.nan)


def scales_at(points: FloatArray, crs: str) -> FloatArray:
    """Rows of the least and the greatest length on the map of a metre on the ground.

    PROJ's own factors would take the sphere of Web Mercator for the ground.
    """
    along, across = (
        (_in_space(points + step, crs) - _in_space(points - step, crs)) / (2 * _STEP)
        for step in _STEP * np.eye(2)
    )
    e, f, g = (np.sum(a * b, -1) for a, b in ((along, along), (along, across), (across, across)))
    spread = np.hypot((e - g) / 2, f)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.stack([(e + g) / 2 + spread, (e + g) / 2 - spread], axis=-1) ** -0.5


def map_scale(points: FloatArray, crs: str) -> FloatArray:
    """k, by whose square an area on the map exceeds that on the ground."""
    scale = np.sqrt(scales_at(points, crs).prod(axis=-1))
    for x, y in points[~np.isfinite(scale)][:1]:
        raise InputError(
            f"x = {x:.7g} m, y = {y:.7g} m is no place in {crs[:80]}. Are the crs and the "
            "coordinates' units right?"
        )
    return np.asarray(scale)


def is_conformal(points: FloatArray, crs: str) -> bool:
    scales = scales_at(points, crs)
    return not np.any(scales[..., 1] > (1 + CONFORMAL) * scales[..., 0])


def distortion(points: FloatArray, crs: str) -> float:
    """The greatest share by which the map lengthens or shortens a line at these points."""
    return float(np.expm1(np.abs(np.log(scales_at(points, crs))).max()))


def projection_for_land(window: Window, crs: str) -> str:
    """`crs`, unless it distorts lengths in the window by over 5 %, and another by half as much."""
    points = points_in(window, 3)[[1, 3, 4, 5, 7]]  # ice seldom fills the corners
    if not (own := distortion(points, crs)) > _MOST_DISTORTION:
        return crs
    for other in (local_projection(window, crs), stereographic_round(points[2], crs)):
        theirs = distortion(transform(points, crs, other), other)
        if theirs < own / 2 and (theirs < _MOST_DISTORTION or "stere" in other):
            return other
    return crs


def stereographic_round(point: FloatArray, crs: str, digits: str = ".2f") -> str:
    """The conformal projection that touches the Earth there. `digits` formats its degrees."""
    longitude, latitude = transform(point[None], crs, LONGITUDE_LATITUDE)[0]
    centre = f"+lat_0={latitude:{digits}} +lon_0={longitude:{digits}}"
    return f"+proj=stere {centre} +datum=WGS84 +type=crs"


def _in_space(points: FloatArray, crs: str) -> FloatArray:
    """A sphere of about the Earth's size stands for the Earth."""
    ellipsoid = parse_crs(crs).ellipsoid
    assert ellipsoid is not None
    a, b = ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre
    if a == b and abs(a / _WGS_84[0] - 1) < 0.01:
        a, b = _WGS_84
    longitude, latitude = np.moveaxis(np.radians(degrees_at(points, crs)), -1, 0)
    reach, height = a * a * np.cos(latitude), b * b * np.sin(latitude)
    place = np.stack([reach * np.cos(longitude), reach * np.sin(longitude), height], axis=-1)
    return np.asarray(place / np.hypot(reach / a, height / b)[..., None])


@functools.cache
def _projection(crs: str) -> "pyproj.Proj":
    import pyproj

    with warnings.catch_warnings(action="ignore"):  # of the datum's loss, which plays no part
        return pyproj.Proj(parse_crs(crs), preserve_units=False)
