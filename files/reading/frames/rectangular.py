"""A grid with an axis for each dimension, in metres or in degrees."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cryofem.base import FloatArray, InputError, IntArray
from cryofem.files.reading.frames.frame import (
    Frame,
    Part,
    Stencil,
    bilinear,
    block_means,
    snapped,
    whole_blocks,
)
from cryofem.files.reading.frames.sources import Area
from cryofem.meshes.projections import Window, is_geographic, transform, transform_window

_SAME_PLACE = 1e-5  # of a cell: one projection goes by many descriptions
_WIDEST_SEAM = 1.5  # cells, between the ends of a global grid, or from its last row to the pole
_WIDEST_BLOCK = 2.0  # degrees of longitude, over which east turns little


class Rectangular(Frame):
    """`x` and `y` are the cells' centres, and ascend.

    Attributes:
        edges: The outer ones of its cells.
        is_ring: Whether it goes round the Earth.
    """

    def __init__(
        self, x: FloatArray, y: FloatArray, crs: str | None, edges: Window | None = None
    ) -> None:
        self.x, self.y, self.crs, self.shape = x, y, crs, (len(y), len(x))
        self._in_degrees = is_geographic(crs)
        across, up = cell_edges(x), cell_edges(y)
        if self._in_degrees:
            if np.abs(y).max() > 90.5 or np.abs(x).min() > 361 or np.ptp(x) > 400:
                raise InputError(
                    "its coordinates are said to be in degrees, but are too large for that; state "
                    "its crs and coordinate_units"
                )
            up = up.clip(-90, 90)
        self.edges: Window = edges or (across[0], up[0], across[-1], up[-1])
        self.is_ring = self._in_degrees and x[0] + 360 - x[-1] < _WIDEST_SEAM * np.diff(x).max()

    def places(self, rows: IntArray, columns: IntArray) -> FloatArray:
        return np.column_stack([self.x[columns], self.y[rows]])

    def window_in(self, crs: str | None) -> Window:
        return transform_window(self.edges, self.crs, crs)

    def part(self, area: Area) -> Part:
        box, ratios = self._box(area), (area.spacing or 0) / self.cell_sizes(area)
        if self._in_degrees:
            ratios[0] = min(ratios[0], _WIDEST_BLOCK / np.diff(self.x).mean())
        (columns, across), (rows, up) = (
            whole_blocks(np.searchsorted(axis, box[k::2]), len(axis), ratios[k])
            for k, axis in enumerate((self.x, self.y))
        )
        x, y = block_means(self.x[columns], across), block_means(self.y[rows], up)
        left, right = cell_edges(self.x)[[columns.start, columns.stop]]
        bottom, top = cell_edges(self.y)[[rows.start, rows.stop]].clip(*self.edges[1::2])
        frame = Rectangular(x, y, self.crs, (left, bottom, right, top))
        return Part(frame, rows, columns, up, across)

    def cell_sizes(self, area: Area) -> FloatArray:
        steps = np.diag([np.diff(self.x).mean(), np.diff(self.y).mean()]) / 2
        middle = np.reshape(self._box(area), (2, 2)).mean(axis=0)
        if self._in_degrees:
            middle[1] = np.clip(middle[1], steps[1, 1] - 90, 90 - steps[1, 1])
        ahead, behind = (transform(middle + sign * steps, self.crs, area.crs) for sign in (1, -1))
        sizes = np.linalg.norm(ahead - behind, axis=1)
        if not np.all(sizes > 0):
            raise InputError(
                f"its coordinates are no place in its projection, {self.crs}; state crs"
            )
        return np.asarray(sizes)

    def lies_in(self, crs: str | None) -> bool:
        """Whether its own coordinates are those of `crs`."""
        corners = np.reshape(np.meshgrid(self.edges[::2], self.edges[1::2]), (2, -1)).T
        shift = np.abs(transform(corners, self.crs, crs) - corners).max()
        return bool(shift < _SAME_PLACE * min(np.diff(self.x).mean(), np.diff(self.y).mean()))

    def _box(self, area: Area) -> Window:
        """The area's window in its own coordinates, and within its edges."""
        x0, y0, x1, y1 = self.edges
        if area.window is None:
            return self.edges
        left, bottom, right, top = transform_window(area.window, area.crs, self.crs)
        if self._in_degrees:
            width = right - left + 360 * (right < left)
            left += 360 * np.round(((x0 + x1) / 2 - left - width / 2) / 360)
            right = left + width
            is_split = x1 - x0 + width > 350 and (left < self.x[0] or right > self.x[-1])
            if is_split or (self.is_ring and (top > self.y[-1] or bottom < self.y[0])):
                left, right = x0, x1
            if self.is_ring:
                y0, y1 = (pole if self._has_cap(pole) else y for pole, y in ((-90, y0), (90, y1)))
        if not (left <= x1 and right >= x0 and bottom <= y1 and top >= y0):
            raise self._missed((left, bottom, right, top))
        return max(left, x0), max(bottom, y0), min(right, x1), min(top, y1)

    def _has_cap(self, pole: float) -> bool:
        """Whether its last row stops just short of this pole."""
        last, before = self.y[[-1, -2] if pole > 0 else [0, 1]]
        return bool(
            self.is_ring and 0 < 90 - last * np.sign(pole) < _WIDEST_SEAM * abs(last - before)
        )

    def new_stencil(self, points: FloatArray, crs: str | None) -> Stencil:
        x, y = (points if (is_own := self.lies_in(crs)) else transform(points, crs, self.crs)).T
        axis = self.x
        if self._in_degrees:
            first = axis[0] if self.is_ring else (axis[0] + axis[-1]) / 2 - 180
            x = first + (x - first) % 360
            axis = np.append(axis, first + 360) if self.is_ring and axis[-1] < first + 360 else axis
        found = np.column_stack(
            [_index(axis, x, self.edges[::2]), _index(self.y, y, self.edges[1::2])]
        )
        stencil = bilinear(found if is_own else snapped(found), self.shape, is_ring=self.is_ring)
        for pole in filter(self._has_cap, (-90, 90)):
            stencil = self._with_cap(stencil, y, pole)
        return stencil

    def _with_cap(self, stencil: Stencil, latitudes: FloatArray, pole: float) -> Stencil:
        """Beyond the last row, values go linearly to that row's mean at the pole."""
        row = self.shape[0] - 1 if pole > 0 else 0
        shares = np.nan_to_num((latitudes - self.y[row]) / (pole - self.y[row])).clip(0, 1)
        widths = np.diff(np.append(self.x, self.x[0] + 360).clip(max=self.x[0] + 360))
        ring = np.zeros(self.shape)
        ring[row] = (widths + np.roll(widths, 1)) / 720
        to_pole = sparse.csr_array(shares[:, None]) @ sparse.csr_array(ring.reshape(1, -1))
        weights = sparse.diags_array(1 - shares) @ stencil.weights + to_pole
        return replace(stencil, weights=weights.tocsr(), is_inside=stencil.is_inside | (shares > 0))

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.x, self.y, np.array(self.edges)


def cell_edges(centres: FloatArray) -> FloatArray:
    """Midway between the centres, in one or two dimensions, and as far beyond the outer ones."""
    edges = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    for _ in range(centres.ndim):
        edges = ((edges[:-1] + edges[1:]) / 2).T
    return edges


def _index(axis: FloatArray, positions: FloatArray, edges: tuple[float, ...]) -> FloatArray:
    """Fractional, and half a cell beyond the ends at the `edges`."""
    low, high = min(edges[0], axis[0]), max(edges[1], axis[-1])
    slack = 1e-6 * (axis[1] - axis[0])
    index = np.interp(positions, axis, np.arange(len(axis)))
    index[~(positions >= low - slack)] = -1
    index[positions > high + slack] = len(axis)
    return np.asarray(index)
