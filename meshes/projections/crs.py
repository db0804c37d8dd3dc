"""Map projections, named by text. Projected coordinates are in m, whatever their own unit."""

import functools
import warnings
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import FloatArray, InputError

if TYPE_CHECKING:
    import pyproj

type Window = tuple[float, float, float, float]
"""The least x and y, then the greatest."""

LONGITUDE_LATITUDE = "EPSG:4326"


@functools.cache
def parse_crs(text: str) -> "pyproj.CRS":
    import pyproj

    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            crs = pyproj.CRS.from_user_input(int(text) if text.isdecimal() else text).to_2d()
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not (crs.is_projected or crs.is_geographic):
        raise InputError(
            f"'{text[:80]}' is not a known map projection; write it like \"EPSG:3413\", or as "
            "PROJ or WKT text"
        )
    return crs


def declared(text: str | None) -> str | None:
    """A file's projection by its shortest name, or None if it names no place on Earth."""
    try:
        crs = parse_crs((text or "").strip().removeprefix("+init="))
    except InputError:
        return None
    code = crs.to_authority(min_confidence=90)
    return ":".join(code) if code else text


def is_geographic(crs: str | None) -> bool:
    return crs is not None and parse_crs(crs).is_geographic


def require_projected(crs: str) -> str:
    if is_geographic(crs):
        raise InputError(f"{crs} is in degrees, but a model needs a map projection in metres")
    return crs


def differ(source: str | None, target: str | None) -> bool:
    """What names no projection is taken to share the other's."""
    if source is None or target is None or source == target:
        return False
    return not parse_crs(source).equals(parse_crs(target), ignore_axis_order=True)


def unit_of(crs: str | None) -> float:
    """What turns the projection's own coordinates into m; 1 for degrees."""
    if crs is None or is_geographic(crs):
        return 1.0
    return float(parse_crs(crs).axis_info[0].unit_conversion_factor)


def transform(points: FloatArray, source: str | None, target: str | None) -> FloatArray:
    """Rows of x and y, or of longitude and latitude. NaN where the target has no such place."""
    if not differ(source, target):
        return points
    moved = _transformer(source, target).transform(*(points / unit_of(source)).T)
    result = np.column_stack(moved) * unit_of(target)
    return np.where(np.isfinite(result), result, np.nan)


def transform_window(window: Window, source: str | None, target: str | None) -> Window:
    """The box round it. Across the antimeridian, its first longitude is the greater."""
    if not differ(source, target):
        return window
    left, bottom, right, top = np.array(window) / unit_of(source)
    box = _transformer(source, target).transform_bounds(left, bottom, right, top, densify_pts=100)
    return tuple(np.array(box) * unit_of(target))


def box_round(points: FloatArray, crs: str | None) -> Window:
    """In degrees it takes the shorter way round, so that its last longitude may exceed 180."""
    (left, bottom), (right, top) = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    if is_geographic(crs) and right - left > 180:
        turns = np.unique(points[np.isfinite(points[:, 0]), 0] % 360)
        gaps = np.diff(turns, append=turns[0] + 360)
        left = (turns[(gaps.argmax() + 1) % len(turns)] + 180) % 360 - 180
        right = left + 360 - gaps.max()
    return left, bottom, right, top


def points_in(window: Window, count: int) -> FloatArray:
    """Rows of x and y: so many each way, from edge to edge."""
    axes = np.linspace(window[:2], window[2:], count).T
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)


def local_projection(window: Window, crs: str | None) -> str:
    """For data in degrees: polar stereographic for ice sheets, and otherwise the UTM zone."""
    west, south, east, north = transform_window(window, crs, LONGITUDE_LATITUDE)
    longitude, latitude = (west + east) / 2 + 180 * (west > east), (south + north) / 2
    if latitude < -60:
        return "EPSG:3031"
    if latitude > 84 or (latitude > 60 and east - west + 360 * (west > east) > 12):
        return "EPSG:3413"
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"


@functools.cache
def _transformer(source: str, target: str) -> "pyproj.Transformer":
    import pyproj

    try:
        return pyproj.Transformer.from_crs(parse_crs(source), parse_crs(target), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{source[:80]} cannot be turned into {target[:80]}: {error}") from None
