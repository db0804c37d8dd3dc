"""The shapes of triangles, and edge flips that improve them."""

from collections.abc import Callable

import numpy as np

from cryofem.meshes._arrays import BoolArray, FloatArray, IntArray

type FlipRule = Callable[[FloatArray, FloatArray], BoolArray]
"""Whether to flip, from the corners before and after, each of shape (edges, 2, 3, 2).

The first corner of each triangle before the flip faces the edge.
"""

_MOST_ROUNDS = 100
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


def is_not_delaunay(before: FloatArray, _: FloatArray) -> BoolArray:
    """The rule that gives the Delaunay triangulation constrained by the boundary."""
    return np.asarray(angles(before)[:, :, 0].sum(axis=1) > np.pi + _ROUND_OFF)


def flipped(points: FloatArray, cells: IntArray, rule: FlipRule = is_not_delaunay) -> IntArray:
    """Anticlockwise `cells` after flipping interior edges until `rule` asks for no more."""
    cells = cells.copy()
    is_new = np.ones(len(cells), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        tails, heads = cells[:, [1, 2, 0]].ravel(), cells[:, [2, 0, 1]].ravel()
        keys = np.minimum(tails, heads) * len(points) + np.maximum(tails, heads)
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        halves = np.column_stack([order[shared], order[shared + 1]])
        halves = halves[is_new[halves // 3].any(axis=1)]
        before = np.stack([cells.ravel()[halves], tails[halves], heads[halves]], axis=-1)
        after = np.stack([before[..., 0], before[..., 1], before[:, ::-1, 0]], axis=-1)
        wanted = (areas(points[after]) > 0).all(axis=1) & rule(points[before], points[after])
        if not wanted.any():
            break
        pairs, after = halves[wanted] // 3, after[wanted]
        turn, claim = np.arange(len(pairs))[:, None], np.full(len(cells), len(pairs))
        np.minimum.at(claim, pairs, turn)
        is_free = (claim[pairs] == turn).all(axis=1)
        cells[pairs[is_free]] = after[is_free]
        is_new = claim < len(pairs)
    return cells


def faces_boundary(cells: IntArray) -> BoolArray:
    """For each corner of anticlockwise `cells`, whether the edge opposite has only one triangle."""
    count = int(cells.max()) + 1
    tails, heads = cells[:, [1, 2, 0]], cells[:, [2, 0, 1]]
    return ~np.isin(tails * count + heads, heads * count + tails)
