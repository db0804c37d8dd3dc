"""Where the values of a map lie, and how they are interpolated to other points."""

import hashlib
from abc import ABC, abstractmethod
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property
from typing import override

import numpy as np
from scipy import sparse

from cryofem.base import BoolArray, FloatArray, InputError, IntArray
from cryofem.files.reading.frames.sources import Area
from cryofem.meshes.projections import Window, box_round, transform

ROUND_OFF = 1e-6  # of a cell
MARGIN = 2  # cells round a window

_FEWEST_BLOCKS = 4
_KEPT_STENCILS = 4
_stencils: OrderedDict[tuple[object, ...], "Stencil"] = OrderedDict()


@dataclass(frozen=True)
class Stencil:
    """From a frame's values to some points. Beyond the frame, those at its edge continue.

    Attributes:
        weights: Shape (points, values).
        nearest: For each point, the flat index of the value whose cell holds it.
        is_inside: Whether a cell holds it at all.
    """

    weights: sparse.csr_array
    nearest: IntArray
    is_inside: BoolArray

    def apply(self, values: np.ndarray) -> np.ndarray:
        """From the neighbours that have a value; NaN where none has."""
        is_known = ~np.isnan(values.ravel())
        total = self.weights @ np.where(is_known, values.ravel(), 0)
        shares = self.weights @ is_known.astype(float)
        return np.asarray(total * (1 / np.where(shares > 0, shares, np.nan)))


@dataclass(frozen=True)
class Part:
    """Rows and columns of a frame, to be averaged in blocks so many cells `up` and `across`."""

    frame: "Frame"
    rows: slice
    columns: slice
    up: int = 1
    across: int = 1


class Frame(ABC):
    """The places of an array of values.

    Attributes:
        crs: Of its own coordinates, which are in m or in degrees; None for that of whoever asks.
        shape: Rows and columns.
        has_neighbours: Whether values that adjoin in the array also do on the map.
    """

    crs: str | None
    shape: tuple[int, int]
    has_neighbours = True

    @abstractmethod
    def places(self, rows: IntArray, columns: IntArray) -> FloatArray:
        """Of these values, as rows of its own coordinates."""

    @abstractmethod
    def part(self, area: Area) -> Part:
        """What the area needs. Refuses one that it misses altogether."""

    @abstractmethod
    def cell_sizes(self, area: Area) -> FloatArray:
        """Across and up, in m, within the area."""

    @abstractmethod
    def new_stencil(self, points: FloatArray, crs: str | None) -> Stencil:
        """As `stencil`, but neither looked up nor kept."""

    @abstractmethod
    def _arrays(self) -> tuple[np.ndarray, ...]: ...

    def centres(self, crs: str | None) -> FloatArray:
        """Of all its values, shape (rows, columns, 2)."""
        places = self.places(*np.indices(self.shape).reshape(2, -1))
        return transform(places, self.crs, crs).reshape(*self.shape, 2)

    def window_in(self, crs: str | None) -> Window:
        """The box round it."""
        return box_round(self.centres(crs).reshape(-1, 2), crs or self.crs)

    def stencil(self, points: FloatArray, crs: str | None) -> Stencil:
        """For rows of x and y in `crs`. The last few are kept, as each record asks for the same."""
        key = self.identity, crs, _digest(points)
        _stencils[key] = _stencils.pop(key) if key in _stencils else self.new_stencil(points, crs)
        if len(_stencils) > _KEPT_STENCILS:
            _stencils.popitem(last=False)
        return _stencils[key]

    @cached_property
    def identity(self) -> tuple[object, ...]:
        """The same for equal frames."""
        return type(self), self.crs, *map(_digest, self._arrays())

    def filled(self, values: np.ndarray) -> np.ndarray:
        """With the nearest value in place of each NaN."""
        return nearest_filled(values)

    def near(self, marks: BoolArray) -> BoolArray:
        """The marked values and their neighbours."""
        from scipy.ndimage import maximum_filter

        return np.asarray(maximum_filter(marks, size=3)) if self.has_neighbours else marks

    def _missed(self, window: Window) -> InputError:
        """`window` is in its own coordinates."""
        (x0, y0, x1, y1), (left, bottom, right, top) = self.window_in(None), window
        return InputError(
            f"it does not cover the area needed: its grid spans x = {x0:.7g} to {x1:.7g} and "
            f"y = {y0:.7g} to {y1:.7g}, and the area x = {left:.7g} to {right:.7g} and "
            f"y = {bottom:.7g} to {top:.7g}. Do they have the same projection and units? Are its "
            "coordinates in km? State crs or coordinate_units, for this file or the area's"
        )


class Everywhere(Frame):
    """One value, which holds at all places."""

    crs, shape, has_neighbours = None, (1, 1), False

    def places(self, rows: IntArray, _columns: IntArray) -> FloatArray:
        return np.zeros((len(rows), 2))

    def part(self, _area: Area) -> Part:
        return Part(self, slice(0, 1), slice(0, 1))

    def cell_sizes(self, _area: Area) -> FloatArray:
        return np.full(2, np.inf)

    @override
    def new_stencil(self, points: FloatArray, crs: str | None) -> Stencil:
        first = np.zeros(len(points), dtype=np.int64)
        return Stencil(weighted(first[:, None], np.ones((len(points), 1)), 1), first, first == 0)

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return ()


def bilinear(found: FloatArray, shape: tuple[int, int], *, is_ring: bool = False) -> Stencil:
    """From each point's fractional column and row. In a ring the last column adjoins the first."""
    sizes = np.array(shape[::-1])
    is_near = np.abs(found - (sizes - 1) / 2) <= sizes / 2 + ROUND_OFF
    found = np.nan_to_num(found)
    column = found[:, 0] % shape[1] if is_ring else found[:, 0].clip(0, shape[1] - 1)
    row = found[:, 1].clip(0, shape[0] - 1)
    (right, i), (up, j) = np.modf(column), np.modf(row)

    def flat(rows: FloatArray, columns: FloatArray) -> IntArray:
        return np.asarray(rows % shape[0] * shape[1] + columns % shape[1]).astype(np.int64)

    corners = flat(j[:, None] + [0, 0, 1, 1], i[:, None] + [0, 1, 0, 1])
    shares = np.column_stack(
        [(1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right]
    )
    nearest = flat(np.floor(row + 0.5), np.floor(column + 0.5))
    is_inside = is_near[:, 1] & (is_near[:, 0] | is_ring)
    return Stencil(weighted(corners, shares, sizes.prod()), nearest, is_inside)


def snapped(found: FloatArray) -> FloatArray:
    """Fractional indices, without the round-off that projecting leaves on whole ones."""
    return np.where(np.abs(found - np.rint(found)) < ROUND_OFF, np.rint(found), found)


def weighted(indices: IntArray, weights: FloatArray, size: int) -> sparse.csr_array:
    """From a row of each for each point."""
    starts = indices.shape[1] * np.arange(len(indices) + 1)
    return sparse.csr_array((weights.ravel(), indices.ravel(), starts), shape=(len(indices), size))


def whole_blocks(cells: IntArray, size: int, ratio: float) -> tuple[slice, int]:
    """Those of about `ratio` cells that span `cells` with a margin, and their size."""
    first, last = int(cells.min()), int(cells.max())
    block = max(1, min(int(ratio * (1 + 1e-6)), size // _FEWEST_BLOCKS))
    start, stop = max(0, first // block - MARGIN) * block, (last // block + 1 + MARGIN) * block
    return slice(start, min(stop, size)), block


def block_means(values: FloatArray, block: int, axis: int = 0) -> FloatArray:
    starts = np.arange(0, values.shape[axis], block)
    sums = np.add.reduceat(values, starts, axis).swapaxes(axis, -1)
    return np.asarray((sums / np.diff(starts, append=values.shape[axis])).swapaxes(axis, -1))


def nearest_filled(values: np.ndarray) -> np.ndarray:
    if not (missing := np.isnan(values)).any():
        return values
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.asarray(values[tuple(nearest)])


def _digest(array: np.ndarray) -> tuple[object, ...]:
    return array.shape, hashlib.blake2b(np.ascontiguousarray(array).tobytes()).digest()
