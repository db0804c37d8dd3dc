"""Metrics: symmetric 2 × 2 tensors M (1/m²) in which a wanted edge e has eᵀ M e = 1."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import Delaunay, KDTree

from cryofem.base import BoolArray, FloatArray

UNIT_TRIANGLE_AREA = np.sqrt(3) / 4
_SETTLED = 1.02  # the ratio of metrics below which grading leaves a point alone


def isotropic(sizes: FloatArray) -> FloatArray:
    """The metrics that ask for edges of length `sizes` in every direction."""
    return np.asarray(np.eye(2) / sizes[:, None, None] ** 2)


def lengths(metrics: FloatArray, vectors: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(np.einsum("...i,...ij,...j->...", vectors, metrics, vectors)))


def determinants(metrics: FloatArray) -> FloatArray:
    return np.asarray(metrics[..., 0, 0] * metrics[..., 1, 1] - metrics[..., 0, 1] ** 2)


def with_eigenvalues(tensors: FloatArray, change: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Symmetric `tensors` with `change` applied to their rows of two ascending eigenvalues."""
    values, vectors = np.linalg.eigh(tensors)
    return np.asarray((vectors * change(values)[:, None, :]) @ vectors.swapaxes(1, 2))


def intersection(first: FloatArray, second: FloatArray) -> FloatArray:
    """The metrics of the largest ellipses inside those of both, by simultaneous reduction."""
    low, high = _relative_eigenvalues(first, second)
    crosses = (low < 1) & (high > 1)
    of_second = np.where(crosses, (high - 1) / np.where(crosses, high - low, 1), low >= 1)
    of_first = np.where(low >= 1, 0, 1 - of_second * low)
    return np.asarray(of_first[:, None, None] * first + of_second[:, None, None] * second)


def _relative_eigenvalues(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The roots λ of det(second − λ first) = 0."""
    mixed = first[:, 0, 0] * second[:, 1, 1] + first[:, 1, 1] * second[:, 0, 0]
    mean = (mixed / 2 - first[:, 0, 1] * second[:, 0, 1]) / determinants(first)
    product = determinants(second) / determinants(first)
    high = mean + np.sqrt(np.maximum(mean**2 - product, 0))
    return product / high, high


class Background:
    """Scattered points that carry a metric, joined by their Delaunay triangles."""

    def __init__(self, points: FloatArray) -> None:
        self.points = points
        self._delaunay = Delaunay(points)
        self._tree = KDTree(points)
        self.cells = self._delaunay.simplices

    def is_apart(self, points: FloatArray) -> BoolArray:
        """Whether each of `points` differs from all those here by more than round-off."""
        return np.asarray(self._tree.query(points)[0] > 1e-7 * np.ptp(self.points, axis=0).max())

    def interpolate(self, values: FloatArray, points: FloatArray) -> FloatArray:
        """Linearly, or from the nearest point where `points` lie outside the convex hull."""
        cell = self._delaunay.find_simplex(points, tol=1e-9)
        transform = self._delaunay.transform[cell]
        weights = np.einsum("pij,pj->pi", transform[:, :2], points - transform[:, 2])
        weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
        result = np.einsum("pc,pc...->p...", weights.clip(0, 1), values[self.cells[cell]])
        result[cell < 0] = values[self._tree.query(points[cell < 0])[1]]
        return np.asarray(result)

    def graded(self, metrics: FloatArray, growth: float) -> FloatArray:
        """Finer metrics, in which sizes grow by at most the fraction `growth` along a unit edge."""
        starts, heads = self._delaunay.vertex_neighbor_vertices
        tails = np.repeat(np.arange(len(self.points)), np.diff(starts))
        spans = self.points[heads] - self.points[tails]
        metrics = metrics.copy()
        has_changed = np.ones(len(metrics), dtype=bool)
        while has_changed.any():
            edges = np.flatnonzero(has_changed[tails])
            source, target = metrics[tails[edges]], heads[edges]
            allowed = source / (1 + growth * lengths(source, spans[edges]))[:, None, None] ** 2
            excess = _relative_eigenvalues(metrics[target], allowed)[1]
            broken = np.flatnonzero(excess > _SETTLED)
            broken = broken[np.argsort(-excess[broken], kind="stable")]
            points, first = np.unique(target[broken], return_index=True)
            metrics[points] = intersection(metrics[points], allowed[broken[first]])
            has_changed[:] = False
            has_changed[points] = has_changed[tails[edges[broken]]] = True
        return metrics
