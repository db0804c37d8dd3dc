"""A grid that is known by the place of each cell: its x and y, or its longitude and latitude."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cryofem.base import FloatArray, IntArray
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
from cryofem.meshes.projections import is_geographic, points_in, transform, transform_window

_EARTH_RADIUS = 6371e3  # m
_NEWTON_STEPS = 12


class Curved(Frame):
    """`points` has shape (rows, columns, 2). In degrees, the cells are patches of a sphere."""

    def __init__(self, points: FloatArray, crs: str | None) -> None:
        self._points, self.crs, self.shape = points, crs, (points.shape[0], points.shape[1])

    def places(self, rows: IntArray, columns: IntArray) -> FloatArray:
        return np.asarray(self._points[rows, columns])

    def part(self, area: Area) -> Part:
        rows, columns = self._within(area)
        ratios = (area.spacing or 0) / self._sizes(rows, columns)
        (columns_, across), (rows_, up) = (
            whole_blocks(chosen, size, ratio)
            for chosen, size, ratio in zip((columns, rows), self.shape[::-1], ratios, strict=True)
        )
        points = self._points[rows_, columns_]
        if up * across > 1:
            points = self._from_space(
                block_means(block_means(self._to_space(points), up), across, 1)
            )
        return Part(Curved(points, self.crs), rows_, columns_, up, across)

    def cell_sizes(self, area: Area) -> FloatArray:
        return self._sizes(*self._within(area))

    @cached_property
    def _space(self) -> FloatArray:
        return self._to_space(self._points)

    @cached_property
    def _steps(self) -> FloatArray:
        """The distance to the next cell, across and up."""
        return np.linalg.norm(np.gradient(self._space, axis=(1, 0)), axis=-1)

    def _sizes(self, rows: IntArray, columns: IntArray) -> FloatArray:
        return np.asarray(np.median(self._steps[:, rows, columns], axis=1))

    def _within(self, area: Area) -> tuple[IntArray, IntArray]:
        """The rows and columns of the cells in or beside the window."""
        is_needed = np.ones(self.shape, dtype=bool)
        if (window := area.window) is not None:
            centres = self.centres(area.crs)
            is_needed = np.all((centres >= window[:2]) & (centres <= window[2:]), axis=-1)
            stencil = self.stencil(points_in(window, 9), area.crs)
            is_needed.flat[stencil.nearest[stencil.is_inside]] = True
            if not is_needed.any():
                raise self._missed(transform_window(window, area.crs, self.crs))
        rows, columns = np.nonzero(is_needed)
        return rows, columns

    def new_stencil(self, points: FloatArray, crs: str | None) -> Stencil:
        from scipy.spatial import KDTree

        targets = np.nan_to_num(self._to_space(transform(points, crs, self.crs)))
        distances, nearest = KDTree(self._space.reshape(-1, 3)).query(targets)
        seam = np.linalg.norm(self._space[:, 0] - self._space[:, -1], axis=1)
        is_ring = self.shape[1] > 3 and np.allclose(seam, self._steps[0, :, 0], rtol=0.3)
        stencil = bilinear(
            snapped(_invert(self._space, targets, nearest)), self.shape, is_ring=is_ring
        )
        is_close = distances <= self._steps.reshape(2, -1)[:, nearest].sum(axis=0)
        return replace(stencil, is_inside=stencil.is_inside & is_close)

    def _to_space(self, points: FloatArray) -> FloatArray:
        x, y = np.moveaxis(points, -1, 0)
        if not is_geographic(self.crs):
            return np.stack([x, y, 0 * x], axis=-1)
        x, y = np.radians(x), np.radians(y)
        return _EARTH_RADIUS * np.stack(
            [np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], -1
        )

    def _from_space(self, space: FloatArray) -> FloatArray:
        x, y, z = np.moveaxis(space, -1, 0)
        if not is_geographic(self.crs):
            return space[..., :2]
        return np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return (self._points,)


def _invert(centres: FloatArray, targets: FloatArray, nearest: IntArray) -> FloatArray:
    """Fractional columns and rows, by Gauss-Newton on the bilinear map, at most a cell a step."""
    rows, columns = centres.shape[:2]
    found = np.column_stack([nearest % columns, nearest // columns]).astype(float)
    moving = np.arange(len(found))
    for _ in range(_NEWTON_STEPS):
        cell = np.clip(np.floor(found[moving]), 0, [columns - 2, rows - 2]).astype(int)
        (i, j), (s, t) = cell.T, np.clip(found[moving] - cell, -1, 2).T[..., None]
        origin = centres[j, i]
        right, up = centres[j, i + 1] - origin, centres[j + 1, i] - origin
        twist = centres[j + 1, i + 1] - origin - right - up
        miss = targets[moving] - origin - s * right - t * up - s * t * twist
        right, up = right + t * twist, up + s * twist
        a, b, d, e, f = (
            np.sum(p * q, axis=1)
            for p, q in ((right, right), (right, up), (up, up), (right, miss), (up, miss))
        )
        step = np.column_stack([d * e - b * f, a * f - b * e]) / (a * d - b * b + 1e-30)[:, None]
        following = cell + np.hstack([s, t]) + np.clip(step, -1, 1)
        is_moving = np.abs(following - found[moving]).max(axis=1, initial=0) > 1e-9
        found[moving], moving = following, moving[is_moving]
    return found
