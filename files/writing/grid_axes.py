"""The grid of a map in a file, as the axes of an output. Nothing here is collective."""

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import Area, Rectangular, StoredGrid
from cryofem.files.writing.gridded_output import Axes
from cryofem.meshes.projections import transform_window

_WHOLE_UP_TO = 2**22  # cells
MOST_OUTPUT_CELLS = 2**25


def axes_of(stored: StoredGrid, area: Area, output: str, like: str) -> Axes:
    """A large grid is cut to the area. `output` and `like` name the user's choices in messages."""
    if not isinstance(frame := stored.frame, Rectangular):
        raise InputError(f"{output} needs rectangular cells; name another input in {like}")
    if stored.by_degrees is not None and area.crs is not None:
        raise InputError(f"{output} needs its projection; state its crs")
    axes = Axes(frame.x, frame.y, frame.crs or area.assumed or area.crs)
    if len(axes.x) * len(axes.y) <= _WHOLE_UP_TO or area.window is None:
        return axes
    box = transform_window(area.window, area.crs, axes.crs)
    return Axes(_part(axes.x, box[0], box[2]), _part(axes.y, box[1], box[3]), axes.crs)


def _part(axis: FloatArray, low: float, high: float) -> FloatArray:
    start, stop = np.searchsorted(axis, [low, high])
    return axis[max(start - 2, 0) : stop + 2] if start <= stop else axis
