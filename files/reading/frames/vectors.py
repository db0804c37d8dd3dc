"""The directions in which a file's components of a vector point."""

import re

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames.curved import Curved
from cryofem.files.reading.frames.frame import Everywhere
from cryofem.files.reading.frames.rasters import Raster
from cryofem.files.reading.frames.rectangular import Rectangular
from cryofem.files.reading.frames.sources import Along
from cryofem.meshes.projections import LONGITUDE_LATITUDE, differ, is_geographic, transform

_COMPASS = r"(?<!grid[_ ])(east|north)ward"
_OF_THE_GRID = r"(^|_)[xy](_|$)|grid_(east|north)ward"
_NEAR_THE_POLE = 89.99  # degrees


def components_along(raster: Raster, axis: int) -> Along:
    """What its names and its grid tell of the first (0) or second (1) component."""
    if word := re.search(_COMPASS, raster.standard_name):
        if word[1] != ("east", "north")[axis]:
            raise InputError(f"it is {raster.standard_name}, which is the other component")
        return "east-north"
    is_of_grid = re.search(_OF_THE_GRID, raster.standard_name)
    if re.search(_COMPASS, raster.long_name.lower()) and raster.standard_name in ("", "x_or_y"):
        return "east-north"
    if not (isinstance(raster.frame, Curved) and is_geographic(raster.frame.crs)):
        return "east-north" if raster.frame.crs == LONGITUDE_LATITUDE else "axes"
    if not is_of_grid:
        raise InputError(
            "its grid is curved, and it does not say which way it points: state "
            'along = "east-north", or along = "grid-lines"'
        )
    return "grid-lines"


def turned(raster: Raster, axis: int, along: Along) -> Raster:
    """The component as a vector x + i y along the model's axes, still on its own grid.

    East and north are singular at a pole, so they cannot be interpolated there.
    """
    frame, crs = raster.frame, raster.crs
    assert not isinstance(frame, Everywhere)
    if along == "grid-lines" and isinstance(frame, Curved):
        steps = np.gradient(frame.centres(crs) @ [1, 1j], axis=1 - axis)
        return raster.changed(lambda values: values * steps / np.abs(steps))
    if along == "grid-lines" and not frame.has_neighbours:
        raise InputError('along = "grid-lines": a mesh of triangles has none')
    own = LONGITUDE_LATITUDE if along == "east-north" else frame.crs
    if along != "east-north" and isinstance(frame, Rectangular) and frame.lies_in(crs):
        own = crs
    centres = frame.centres(own if frame.crs else None).reshape(-1, 2)
    centres = centres if frame.crs else transform(centres, crs, own)
    pointing = directions(centres, own, crs, axis).reshape(frame.shape)
    return raster.changed(lambda values: values * pointing)


def directions(points: FloatArray, own: str | None, crs: str | None, axis: int) -> np.ndarray:
    """Of an axis of `own`, at points in it, as unit vectors x + i y in `crs`."""
    if not differ(own, crs):
        return np.full(len(points), 1j**axis)
    step = np.eye(2)[axis]
    if is_geographic(own):
        points, step = points.clip([-np.inf, -_NEAR_THE_POLE], [np.inf, _NEAR_THE_POLE]), step / 1e3
    change = (transform(points + step, own, crs) - transform(points - step, own, crs)) @ [1, 1j]
    with np.errstate(invalid="ignore"):
        return np.asarray(change / np.abs(change))
