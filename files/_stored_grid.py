"""A grid in a file of any format, before its values are read."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cryofem.files._projections import Window
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

_USUAL_FILLS = (-9999.0, -99999.0, -999999.0, -32767.0, -32768.0, -2e9)
_BEYOND_ANY_VALUE = 1e30  # NetCDF leaves 9.97e36 where nothing was written, and GDAL -3.4e38


@dataclass(frozen=True)
class StoredGrid:
    """Valid while its file is open.

    Attributes:
        x, y: The cells' centres in m, or in degrees if `crs` is geographic.
        read: The unpacked values of some rows and columns, with NaN where declared missing.
        packing: The scale and the offset by which they were unpacked.
    """

    x: FloatArray
    y: FloatArray
    read: Callable[[slice, slice], FloatArray]
    crs: str | None = None
    units: str | None = None
    packing: tuple[float, float] = (1.0, 0.0)

    @property
    def extent(self) -> Window:
        return self.x.min(), self.y.min(), self.x.max(), self.y.max()

    def ascending(self) -> "StoredGrid":
        for name, axis in (("x", self.x), ("y", self.y)):
            if len(axis) < 2 or not (np.all(np.diff(axis) > 0) or np.all(np.diff(axis) < 0)):
                raise InputError(f"its coordinate {name} must rise or fall throughout")
        up, right = (1 if axis[0] < axis[1] else -1 for axis in (self.y, self.x))

        def read(rows: slice, columns: slice) -> FloatArray:
            part = _mirrored(rows, len(self.y), up), _mirrored(columns, len(self.x), right)
            return self.read(*part)[::up, ::right]

        return replace(self, x=self.x[::right], y=self.y[::up], read=read)

    def masked(self, no_data: float | None, missing: float) -> "StoredGrid":
        """With `missing` in place of every kind of fill value."""

        def read(rows: slice, columns: slice) -> FloatArray:
            values = self.read(rows, columns)
            return np.where(is_fill(values, no_data, self.packing), missing, values)

        return replace(self, read=read)


def is_fill(
    values: FloatArray, no_data: float | None, packing: tuple[float, float] = (1.0, 0.0)
) -> np.ndarray:
    """The usual fill values, and `no_data` either before or after unpacking."""
    scale, offset = packing
    found = ~(np.abs(values) < _BEYOND_ANY_VALUE)
    least = np.min(values, initial=np.inf, where=~found)
    stated = [] if no_data is None else [no_data]
    for mark in {*_USUAL_FILLS, *stated, *(scale * mark + offset for mark in stated)}:
        if mark >= least - (slack := 2e-7 * abs(mark)):
            found |= np.abs(values - mark) <= slack
    return found


def _mirrored(part: slice, size: int, direction: int) -> slice:
    return part if direction == 1 else slice(size - part.stop, size - part.start)
