"""Ice margins from a mask, as polygons with no detail finer than a mesh can follow.

The mask is averaged over one cell width and contoured at one half, which keeps its area. The
contours are cut into equal sides. Then corners are dropped until each is blunt and well clear of
every side but its own two, which rules out short edges, needles, necks and pinch points.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import contourpy
import numpy as np
import shapely
from scipy.ndimage import uniform_filter1d

from cryofem.base import BoolArray, FloatArray, InputError, IntArray

# In units of the resolution:
_CLEARANCE = 0.5
_LONGEST_SIDE = np.sqrt(2)

_SHARPEST_CORNER = np.radians(35)
_MOST_PASSES = 200

type Rings = list[FloatArray]
"""A polygon as its exterior and then its holes, none of them closed by a repeated point."""


def margins(
    x: FloatArray, y: FloatArray, ice: BoolArray, resolution: float, edges: Sequence[float] | None
) -> list[shapely.Polygon]:
    """The patches of `ice`, of shape (len(y), len(x)) on ascending axes, with their holes."""
    cover = _average(ice.astype(np.float32), resolution / np.diff(y).mean(), axis=0)
    cover = _average(cover, resolution / np.diff(x).mean(), axis=1)
    if edges is not None:
        (x, across), (y, up) = _widened(x, *edges[::2]), _widened(y, *edges[1::2])
        cover = np.pad(cover, [up, across], mode="edge")
    frame = np.array([[x[0], y[0]], [x[-1], y[-1]]])
    patches = [
        [_resample(ring, frame, resolution) for ring in rings] for rings in _contours(x, y, cover)
    ]
    return without_detail(patches, resolution)


def without_detail(patches: list[Rings], resolution: float) -> list[shapely.Polygon]:
    for _ in range(_MOST_PASSES):
        polygons = _untangle(patches)
        patches = [[_corners(ring) for ring in shapely.get_rings(p)] for p in polygons]
        keep = _uncrowded([ring for rings in patches for ring in rings], _CLEARANCE * resolution)
        if all(kept.all() for kept in keep):
            return [polygon.segmentize(_LONGEST_SIDE * resolution) for polygon in polygons]
        remaining = iter(keep)
        patches = [[ring[next(remaining)] for ring in rings] for rings in patches]
    raise InputError(
        f"the ice margin is too ragged to trace at {resolution:g} m; try another value"
    )


def _widened(axis: FloatArray, low: float, high: float) -> tuple[FloatArray, tuple[int, int]]:
    """With the ends that lie beyond it, and how many it has gained on each side."""
    before, after = [low][: int(low < axis[0])], [high][: int(high > axis[-1])]
    return np.concatenate([before, axis, after]), (len(before), len(after))


def _contours(x: FloatArray, y: FloatArray, cover: np.ndarray) -> list[Rings]:
    generator = contourpy.contour_generator(x, y, cover, fill_type="OuterOffset")
    points, offsets = cast("tuple[Rings, list[IntArray]]", generator.filled(0.5, np.inf))
    return [
        [patch[start : end - 1] for start, end in pairwise(starts)]
        for patch, starts in zip(points, offsets, strict=True)
    ]


def _average(values: np.ndarray, width: float, axis: int) -> np.ndarray:
    """A running mean over `width` grid points, blended from the odd widths on either side."""
    if width <= 1:
        return values
    width = min(width, 2 * values.shape[axis])
    narrow = 2 * int((width - 1) / 2) + 1
    share = float(narrow * (narrow + 2 - width) / (2 * width))
    inner, outer = (uniform_filter1d(values, size, axis) for size in (narrow, narrow + 2))
    return share * inner + (1 - share) * outer


def _resample(ring: FloatArray, frame: FloatArray, resolution: float) -> FloatArray:
    """Sides of about `resolution`, with corners kept where the ring turns at the grid's edge."""
    on_edge = (np.abs(ring[:, None, :] - frame) < 1e-9 * resolution).reshape(-1, 4)
    follows_edge = on_edge & np.roll(on_edge, 1, axis=0) & np.roll(on_edge, -1, axis=0)
    fixed = np.flatnonzero((on_edge & ~follows_edge).any(axis=1))
    if len(fixed) == 0:
        fixed = np.array([0])
    closed = np.roll(ring, -fixed[0], axis=0)[np.arange(len(ring) + 1) % len(ring)]
    distance = np.append(0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1)))
    stations = np.concatenate(
        [
            np.linspace(start, end, max(1, round((end - start) / resolution)), endpoint=False)
            for start, end in pairwise(distance[[*(fixed - fixed[0]), -1]])
        ]
    )
    return np.column_stack([np.interp(stations, distance, values) for values in closed.T])


def _untangle(patches: list[Rings]) -> list[shapely.Polygon]:
    """Valid polygons that do not overlap, without the rings that have collapsed."""
    pieces = [
        shapely.Polygon(exterior, [hole for hole in holes if len(hole) >= 3])
        for exterior, *holes in patches
        if len(exterior) >= 3
    ]
    valid = shapely.make_valid(pieces, method="structure", keep_collapsed=False)
    return [part for part in shapely.get_parts(shapely.union_all(valid)) if part.area > 0]


def _corners(ring: shapely.LinearRing) -> FloatArray:
    return np.array(ring.coords)[:-1]


def _uncrowded(rings: Rings, clearance: float) -> list[BoolArray]:
    """Which corners of each ring to keep, so that fewer are sharp or within `clearance` of a side.

    Those whose loss changes the area least go first, and their neighbours wait for the next pass.
    """
    if not rings:
        return []
    points = np.concatenate(rings)
    splits = np.cumsum([len(ring) for ring in rings])[:-1]
    numbers = np.split(np.arange(len(points)), splits)
    after, before = (np.concatenate([np.roll(n, shift) for n in numbers]) for shift in (-1, 1))
    sides = shapely.STRtree(shapely.linestrings(np.stack([points, points[after]], axis=1)))
    corner, side = sides.query(shapely.points(points), predicate="dwithin", distance=clearance)
    foreign = (side != corner) & (after[side] != corner)
    ahead, behind = points[after] - points, points[before] - points
    area = np.abs(np.linalg.det(np.stack([ahead, behind], axis=1)))
    sharp = np.flatnonzero(np.arctan2(area, (ahead * behind).sum(axis=1)) < _SHARPEST_CORNER)
    corner, side = np.append(corner[foreign], sharp), np.append(side[foreign], sharp)

    keep = np.ones(len(points), dtype=bool)
    for k in np.argsort(area[corner], kind="stable"):
        if keep[[corner[k], before[corner[k]], after[corner[k]], side[k], after[side[k]]]].all():
            keep[corner[k]] = False
    return np.split(keep, splits)
