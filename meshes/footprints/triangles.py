"""The shapes of triangles, and the edge flips and moves that improve them."""

from collections.abc import Callable
from itertools import count

import numpy as np

from cryofem.base import BoolArray, FloatArray, IntArray

type FlipRule = Callable[[FloatArray, IntArray, IntArray], BoolArray]
"""Whether to flip, from the points and the triangles before and after, of shape (edges, 2, 3).

The first corner of each triangle before the flip faces the edge.
"""

_MOST_ROUNDS = 100
_MOST_HALVINGS = 4
_ROUND_OFF = 1e-9


def cross(a: FloatArray, b: FloatArray) -> FloatArray:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def areas(corners: FloatArray) -> FloatArray:
    """For corners of shape (..., 3, 2); positive if they run anticlockwise."""
    first, second, third = np.moveaxis(corners, -2, 0)
    return cross(second - first, third - first) / 2


def side_lengths(corners: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.norm(np.roll(corners, -1, axis=-2) - corners, axis=-1))


def angles(corners: FloatArray) -> FloatArray:
    """At each corner, in radians."""
    ahead, behind = (np.roll(corners, shift, axis=-2) - corners for shift in (-1, 1))
    return np.asarray(np.arctan2(np.abs(cross(ahead, behind)), np.sum(ahead * behind, axis=-1)))


def radius_ratios(corners: FloatArray) -> FloatArray:
    """q = 2 r_in / r_out = (b + c − a)(c + a − b)(a + b − c) / (a b c); 1 if equilateral."""
    sides = side_lengths(corners)
    return np.asarray(np.prod((sides.sum(axis=-1, keepdims=True) - 2 * sides) / sides, axis=-1))


def is_not_delaunay(points: FloatArray, before: IntArray, _: IntArray) -> BoolArray:
    """The rule that gives the Delaunay triangulation constrained by the boundary."""
    return np.asarray(angles(points[before])[:, :, 0].sum(axis=1) > np.pi + _ROUND_OFF)


def flipped(points: FloatArray, cells: IntArray, rule: FlipRule = is_not_delaunay) -> IntArray:
    """Anticlockwise `cells` after flipping interior edges until `rule` asks for no more."""
    cells = cells.copy()
    is_new = np.ones(len(cells), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        pairs, before = edge_pairs(cells)
        is_open = is_new[pairs].any(axis=1)
        pairs, before = pairs[is_open], before[is_open]
        after = np.stack([before[..., 0], before[..., 1], before[:, ::-1, 0]], axis=-1)
        wanted = (areas(points[after]) > 0).all(axis=1) & rule(points, before, after)
        if not wanted.any():
            break
        pairs, after = pairs[wanted], after[wanted]
        is_free = is_unrivalled(pairs)
        cells[pairs[is_free]] = after[is_free]
        is_new = np.bincount(pairs.ravel(), minlength=len(cells)) > 0
    return cells


def edge_pairs(cells: IntArray) -> tuple[IntArray, IntArray]:
    """For each inner edge, its two triangles, and their corners from the one that faces it."""
    tails, heads = cells[:, [1, 2, 0]].ravel(), cells[:, [2, 0, 1]].ravel()
    keys = np.minimum(tails, heads) * (cells.max() + 1) + np.maximum(tails, heads)
    order = np.argsort(keys, kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    halves = np.column_stack([order[shared], order[shared + 1]])
    return halves // 3, np.stack([cells.ravel()[halves], tails[halves], heads[halves]], axis=-1)


def is_unrivalled(pairs: IntArray) -> BoolArray:
    """Whether each pair of triangles shares none with an earlier pair."""
    is_first = np.zeros(pairs.size, dtype=bool)
    is_first[np.unique(pairs, return_index=True)[1]] = True
    return np.asarray(is_first.reshape(-1, 2).all(axis=1))


def faces_boundary(cells: IntArray) -> BoolArray:
    """For each corner of anticlockwise `cells`, whether the edge opposite has only one triangle."""
    points = int(cells.max()) + 1
    tails, heads = cells[:, [1, 2, 0]], cells[:, [2, 0, 1]]
    return ~np.isin(tails * points + heads, heads * points + tails, assume_unique=True)


def boundary_edges(cells: IntArray) -> IntArray:
    """Rows of two points, with the anticlockwise `cells` on their left."""
    return np.stack([cells[:, [1, 2, 0]], cells[:, [2, 0, 1]]], -1)[faces_boundary(cells)]


def on_boundary(cells: IntArray) -> BoolArray:
    """For each point, whether it ends an edge that has only one triangle."""
    return np.bincount(cells[:, [1, 2, 0]][faces_boundary(cells)], minlength=cells.max() + 1) > 0


def harmless(
    steps: FloatArray, points: FloatArray, cells: IntArray, kept_acute: BoolArray | None = None
) -> FloatArray:
    """The points' `steps`, halved until they crush no triangle.

    Nor do they open any of the corners `kept_acute` beyond a right angle.
    """
    least_areas, steps = areas(points[cells]) / 4, steps.copy()
    rows, corners = np.nonzero(np.zeros_like(cells) if kept_acute is None else kept_acute)
    watched = np.arange(len(rows)), corners
    widest = np.maximum(angles(points[cells[rows]])[watched], np.pi / 2) + _ROUND_OFF
    for halvings in count():
        moved = (points + steps)[cells]
        is_wide = angles(moved[rows])[watched] > widest
        held = np.append(cells[areas(moved) < least_areas], cells[rows, corners][is_wide])
        if not steps[held].any():
            break
        steps[held] *= 0.5 if halvings < _MOST_HALVINGS else 0
    return steps
