"""A coarse mesh refined until its triangles are about equilateral in an anisotropic metric.

Gmsh's BAMG does this too, but gives another mesh at every call.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.meshes.footprints import (
    Footprint,
    areas,
    edge_pairs,
    flipped,
    harmless,
    is_unrivalled,
    on_boundary,
)
from cryofem.meshes.remeshing.metrics import determinants, lengths

type Metric = Callable[[FloatArray], FloatArray]

_SPLITS_PER_TRIANGLE = 0.06  # in one round
_SWEEPS, _LAST_SWEEPS = 2, 15
_STEP = 0.2
_SLACK = 0.7  # springs at rest are shorter than the mean edge, which keeps the mesh taut


def stretched(mesh: Footprint, metric_at: Metric, triangles: int) -> Footprint:
    """Split the longest inner edges until there are `triangles`. The boundary stays as it is."""
    points, cells = _relaxed(mesh.points, mesh.cells, metric_at, _SWEEPS)
    while (missing := (triangles - len(cells)) // 2) > 0:
        count = min(missing, 1 + int(_SPLITS_PER_TRIANGLE * len(cells)))
        points, finer = _split(points, cells, metric_at(points), count)
        if len(finer) == len(cells):
            break
        points, cells = _relaxed(points, finer, metric_at, _SWEEPS)
    return Footprint(*_relaxed(points, cells, metric_at, _LAST_SWEEPS), mesh.boundaries)


def _split(
    points: FloatArray, cells: IntArray, metrics: FloatArray, count: int
) -> tuple[FloatArray, IntArray]:
    """Halve up to `count` of the longest inner edges, but no two of one triangle."""
    pairs, corners = edge_pairs(cells)
    longest = np.argsort(-_edge_lengths(points, corners[:, 0, 1:], metrics), kind="stable")[:count]
    chosen = longest[is_unrivalled(pairs[longest])]
    first, second = corners[chosen], corners[chosen]
    first[..., 1] = second[..., 2] = len(points) + np.arange(len(chosen))[:, None]
    kept = np.delete(cells, pairs[chosen].ravel(), axis=0)
    return (
        np.vstack([points, points[corners[chosen, 0, 1:]].mean(axis=1)]),
        np.vstack([kept, first.reshape(-1, 3), second.reshape(-1, 3)]),
    )


def _relaxed(
    points: FloatArray, cells: IntArray, metric_at: Metric, sweeps: int
) -> tuple[FloatArray, IntArray]:
    """Flip edges, and move the inner points as if the edges were equal springs in the metric."""
    is_fixed = on_boundary(cells)
    for _ in range(sweeps):
        metrics = metric_at(points)
        cells = flipped(points, cells, partial(_is_rounder, metrics))
        ends = np.column_stack([cells.ravel(), np.roll(cells, -1, axis=1).ravel()])
        length = _edge_lengths(points, ends, metrics)
        tension = np.maximum(1 - _SLACK * length.mean() / length, -1)
        pulls = tension[:, None] * (points[ends[:, 1]] - points[ends[:, 0]])
        steps = _STEP * np.column_stack([np.bincount(ends[:, 0], pull) for pull in pulls.T])
        points = points + harmless(np.where(is_fixed[:, None], 0, steps), points, cells)
    return points, cells


def _edge_lengths(points: FloatArray, ends: IntArray, metrics: FloatArray) -> FloatArray:
    return lengths(metrics[ends].mean(axis=1), points[ends[:, 1]] - points[ends[:, 0]])


def _is_rounder(
    metrics: FloatArray, points: FloatArray, before: IntArray, after: IntArray
) -> BoolArray:
    """Whether the worse triangle gains in area over the sum of its squared sides, in the metric."""

    def worse(cells: IntArray) -> FloatArray:
        corners, metric = points[cells], metrics[cells].sum(axis=-3)
        sides = np.roll(corners, 1, axis=-2) - corners
        squares = np.sum((sides @ metric) * sides, axis=(-1, -2))
        return np.asarray((areas(corners) * np.sqrt(determinants(metric)) / squares).min(axis=1))

    return np.asarray(worse(after) > worse(before) * (1 + 1e-6))
