"""A map in a file of any format, before its values are read."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.files.reading.frames.curved import Curved
from cryofem.files.reading.frames.frame import Frame
from cryofem.files.reading.frames.rectangular import Rectangular
from cryofem.meshes.projections import LONGITUDE_LATITUDE, is_geographic

type Reader = Callable[[slice, slice], FloatArray]

_USUAL_FILLS = (-9999.0, -99999.0, -999999.0, -32767.0, -32768.0, -2e9)
_BEYOND_ANY_VALUE = 1e30  # NetCDF leaves 9.97e36 where nothing was written, and GDAL -3.4e38


@dataclass(frozen=True)
class StoredGrid:
    """Valid while its file is open.

    Attributes:
        read: The unpacked values of some rows and columns, with NaN where declared missing.
        by_degrees: The same cells by their longitudes and latitudes, if `frame` has no projection.
        packing: The scale and the offset by which they were unpacked.
        chunk: The rows and columns that the file stores together.
        standard_name, long_name: As CF has them.
    """

    frame: Frame
    read: Reader
    by_degrees: Frame | None = None
    units: str | None = None
    packing: tuple[float, float] = (1.0, 0.0)
    chunk: tuple[int, int] = (1, 1)
    standard_name: str = ""
    long_name: str = ""

    def without_fills(self, no_data: float | None) -> "StoredGrid":
        """With NaN in place of every kind of fill value."""

        def read(rows: slice, columns: slice) -> FloatArray:
            values = self.read(rows, columns)
            return np.where(is_fill(values, no_data, self.packing), np.nan, values)

        return replace(self, read=read)


def on_axes(
    x: FloatArray, y: FloatArray, crs: str | None, read: Reader, degrees: FloatArray | None = None
) -> StoredGrid:
    """The axes may fall, and longitudes may start anew. `degrees` has shape (rows, columns, 2)."""
    if is_geographic(crs) and not _is_monotonic(x):
        x = np.unwrap(x, period=360)
    for name, axis in (("x", x), ("y", y)):
        if len(axis) < 2 or not _is_monotonic(axis):
            raise InputError(f"its coordinate {name} must rise or fall throughout")
    up, right = (1 if axis[0] < axis[1] else -1 for axis in (y, x))

    def ascending(rows: slice, columns: slice) -> FloatArray:
        return read(_mirrored(rows, len(y), up), _mirrored(columns, len(x), right))[::up, ::right]

    by_degrees = None if degrees is None else Curved(degrees[::up, ::right], LONGITUDE_LATITUDE)
    return StoredGrid(Rectangular(x[::right], y[::up], crs), ascending, by_degrees)


def is_fill(
    values: FloatArray, no_data: float | None, packing: tuple[float, float] = (1.0, 0.0)
) -> BoolArray:
    """The usual fill values and `no_data`, either before or after unpacking.

    Packing with an offset spreads the data over all the integers, so that none is left to be usual.
    """
    scale, offset = packing
    found = ~(np.abs(values) < _BEYOND_ANY_VALUE)
    least = np.min(values, initial=np.inf, where=~found)
    stated = [] if no_data is None else [no_data]
    packed = [*stated, *([] if offset else _USUAL_FILLS)]
    for mark in {*_USUAL_FILLS, *stated, *(scale * mark + offset for mark in packed)}:
        if mark >= least - (slack := 2e-7 * abs(mark)):
            found |= np.abs(values - mark) <= slack
    return np.asarray(found)


def _is_monotonic(axis: FloatArray) -> bool:
    return bool(np.all(np.diff(axis) > 0) or np.all(np.diff(axis) < 0))


def _mirrored(part: slice, size: int, direction: int) -> slice:
    return part if direction == 1 else slice(size - part.stop, size - part.start)
