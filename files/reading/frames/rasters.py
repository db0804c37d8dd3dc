"""A map's values on its own grid, from which they are interpolated once."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.files.reading.frames.frame import Frame, Part, Stencil
from cryofem.files.reading.frames.sources import Area
from cryofem.files.reading.frames.stored_grid import Reader
from cryofem.meshes.projections import transform

MOST_CELLS = 2**28

_CELLS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Raster:
    """`values` are NaN where missing. It is asked for points in `crs`."""

    frame: Frame
    values: np.ndarray
    crs: str | None
    standard_name: str = ""
    long_name: str = ""

    def stencil(self, points: FloatArray) -> Stencil:
        return self.frame.stencil(points, self.crs)

    def at(self, points: FloatArray) -> FloatArray:
        """At rows of x and y; NaN beyond its cells."""
        stencil = self.stencil(points)
        return np.where(stencil.is_inside, stencil.apply(self.values), np.nan)

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Raster":
        return replace(self, values=change(self.values))

    def averaged(self, spacing: float | None) -> "Raster":
        """In blocks of at most this size, in m."""
        if spacing is None:
            return self
        part = self.frame.part(Area(self.crs, None, spacing))
        values = averages(lambda rows, columns: self.values[rows, columns], part)
        return replace(self, frame=part.frame, values=values)


@dataclass(frozen=True)
class Strip:
    """Some of a file's own cells, before they are averaged. `values` are NaN where missing."""

    values: FloatArray
    frame: Frame
    origin: tuple[int, int]
    area: Area

    def points(self, chosen: BoolArray) -> FloatArray:
        """The centres of these cells, as rows of x and y in the area's projection."""
        rows, columns = np.nonzero(chosen)
        own = self.frame.places(rows + self.origin[0], columns + self.origin[1])
        return transform(own, self.frame.crs, self.area.crs)


def averages(read: Reader, part: Part) -> np.ndarray:
    """The means of the values that are present in each block, read a strip at a time."""
    (height, width), rows, up, across = part.frame.shape, part.rows, part.up, part.across
    if height * width > MOST_CELLS:
        raise InputError(
            f"its {height} by {width} cells are too many to hold; choose an area, or a coarser "
            "resolution"
        )
    step = up * max(1, _CELLS_AT_ONCE // (up * (part.columns.stop - part.columns.start)))
    strips = []
    for start in range(rows.start, rows.stop, step):
        strip = read(slice(start, min(start + step, rows.stop)), part.columns)
        if up * across > 1:
            known = ~np.isnan(strip)
            total, count = (_block_sums(v, up, across) for v in (np.where(known, strip, 0), known))
            strip = total * (1 / np.where(count > 0, count, np.nan))
        strips.append(strip)
    return np.concatenate(strips)


def _block_sums(values: np.ndarray, up: int, across: int) -> np.ndarray:
    kind = np.result_type(values, float)
    rows = np.add.reduceat(values, np.arange(0, values.shape[1], across), axis=1, dtype=kind)
    return np.add.reduceat(rows, np.arange(0, len(rows), up), axis=0)
