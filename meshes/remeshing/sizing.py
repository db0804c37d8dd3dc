"""A mesh of a given number of triangles that follows a metric known up to a factor."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from cryofem.base import FloatArray, InputError, IntArray
from cryofem.meshes.footprints import Footprint, areas
from cryofem.meshes.remeshing.filling import fill
from cryofem.meshes.remeshing.metrics import (
    UNIT_TRIANGLE_AREA,
    Background,
    determinants,
    intersection,
    isotropic,
    lengths,
    with_eigenvalues,
)
from cryofem.meshes.remeshing.region import SHORTEST_SIDE, Region
from cryofem.meshes.remeshing.stretching import stretched

_GOOD_COUNT, _POOR_COUNT = 0.03, 0.2  # relative misses
_MOST_ATTEMPTS = 8
_ROOM_TO_STRETCH = 1.1
_FACTOR_RANGE = 30.0  # of the logarithm

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class Limits:
    """On edges (m), on their growth from one to the next, and on a triangle's length over width."""

    growth: float
    aspect: float = 1.0
    min_size: float = 0.0
    max_size: float = np.inf


@dataclass(frozen=True)
class Remeshed:
    """A mesh in its region's coordinates, and the graded metrics that it follows."""

    mesh: Footprint
    background: Background
    metrics: FloatArray


def uniform_size(region: Region, triangles: float) -> float:
    """The edge (m) of so many equilateral triangles with the region's area."""
    return float(np.sqrt(region.shape.area / triangles / UNIT_TRIANGLE_AREA))


def remesh(
    region: Region, shape_at: Callable[[FloatArray], FloatArray], triangles: int, limits: Limits
) -> Remeshed:
    """The nearest to `triangles` of a few meshes that follow a multiple of the metrics `shape_at`.

    These are sampled in the region: at a uniform mesh, and then also at a first adapted one.
    """
    background = Background(region.corners)
    sizes = np.full(len(region.corners), uniform_size(region, triangles))
    mesh = fill(region, region.sides(isotropic(sizes)), background, isotropic(sizes), sizes)
    points, goal = region.corners, float(triangles)
    attempts: list[Remeshed] = []

    def miss(attempt: Remeshed) -> float:
        return abs(len(attempt.mesh.cells) / triangles - 1)

    for attempt in range(_MOST_ATTEMPTS):
        if attempt < 2:
            inner = mesh.points[region.contains(mesh.points)]
            points = np.vstack([points, inner[background.is_apart(inner)]])
            background, shapes = Background(points), shape_at(points)
        metrics = _scaled(region, background, shapes, goal, limits)
        sides = region.sides(metrics)
        metrics = background.graded(fitting(metrics, points, sides), limits.growth)
        sizes = np.linalg.eigvalsh(metrics)[:, 0] ** -0.5
        if limits.aspect > 1:
            coarse = fill(region, sides, background, metrics, _ROOM_TO_STRETCH * sizes)
            mesh = stretched(coarse, partial(background.interpolate, metrics), triangles)
        else:
            mesh = fill(region, sides, background, metrics, sizes)
        goal *= triangles / len(mesh.cells)
        if attempt > 0:
            attempts.append(Remeshed(mesh, background, metrics))
            if miss(attempts[-1]) < _GOOD_COUNT:
                break
    best = min(attempts, key=miss)
    if miss(best) > _POOR_COUNT:
        _log.warning(
            "the boundary allows %d triangles, not %d; they cover %.0f %% of the region's area",
            len(best.mesh.cells),
            triangles,
            100 * best.mesh.cell_sizes.sum() / region.shape.area,
        )
    return best


def _scaled(
    region: Region, background: Background, shapes: FloatArray, triangles: float, limits: Limits
) -> FloatArray:
    """The multiple of `shapes` that, limited and graded, has room for about `triangles`."""
    corners = background.points[background.cells]
    shares = np.abs(areas(corners)) * region.contains(corners.mean(axis=1))
    weights = np.bincount(background.cells.ravel(), np.repeat(shares, 3), len(shapes))
    weights *= region.shape.area / weights.sum() / UNIT_TRIANGLE_AREA
    shapes = shapes * triangles / (weights @ np.sqrt(determinants(shapes)))
    eigenvalues = np.linalg.eigvalsh(shapes)
    coarsest = min(limits.max_size, np.ptp(region.corners, axis=0).max())

    def limited(values: FloatArray) -> FloatArray:
        values = values.clip(coarsest**-2, limits.min_size**-2 if limits.min_size else None)
        return np.asarray(np.maximum(values, values[:, 1:] / limits.aspect**2))

    def surplus(exponent: float, goal: float) -> float:
        return float(weights @ np.sqrt(limited(np.exp(exponent) * eigenvalues).prod(axis=1)) - goal)

    goal = triangles
    for _ in range(_MOST_ATTEMPTS):
        low, high = -_FACTOR_RANGE, _FACTOR_RANGE
        if surplus(low, goal) < 0 < surplus(high, goal):
            exponent = brentq(surplus, low, high, args=(goal,), xtol=1e-3)
        else:
            exponent = low if surplus(low, goal) >= 0 else high
        metrics = with_eigenvalues(np.exp(exponent) * shapes, limited)
        metrics = background.graded(metrics, limits.growth)
        ratio = triangles / float(weights @ np.sqrt(determinants(metrics)))
        if abs(ratio - 1) < _GOOD_COUNT / 3:
            break
        goal *= ratio
    return metrics


def fitting(metrics: FloatArray, corners: FloatArray, sides: IntArray) -> FloatArray:
    """Metrics refined at the ends of each side that is too short for them."""
    metrics = metrics.copy()
    spans = corners[sides[:, 1]] - corners[sides[:, 0]]
    room = isotropic(np.linalg.norm(spans, axis=1) / SHORTEST_SIDE)
    for ends in sides.T:
        is_short = lengths(metrics[ends], spans) < SHORTEST_SIDE
        metrics[ends[is_short]] = intersection(metrics[ends[is_short]], room[is_short])
    return metrics


def checked_region(maker: str, footprint: Footprint, triangles: int) -> Region:
    """The footprint's region, or an InputError if it cannot be cut into `triangles`."""
    if not isinstance(footprint, Footprint):
        raise InputError(f"{maker}: needs a Footprint, not {type(footprint).__name__}")
    if footprint.dimension != 2:
        raise InputError(f"{maker}: needs a footprint of triangles, not a flowline")
    if np.any(footprint.same_as != np.arange(len(footprint.points))):
        raise InputError(f"{maker}: a periodic footprint cannot be remeshed")
    if not isinstance(triangles, int | np.integer) or triangles < 1:
        raise InputError(f"{maker}: triangles must be a positive whole number, not {triangles!r}")
    return Region(footprint, maker)


def sample(
    function: Callable[[FloatArray], ArrayLike], points: FloatArray, name: str
) -> FloatArray:
    """A user's function of x, shape (2, points), at rows of `points`; NaN where it is masked."""
    if not callable(function):
        raise InputError(f"{name} must be a function of x, not {type(function).__name__}")
    values = np.ma.filled(np.ma.asarray(function(points.T.copy()), dtype=np.float64), np.nan)
    if values.shape not in ((), (len(points),)):
        raise InputError(
            f"{name} must give one value for each of {len(points)} points, not shape {values.shape}"
        )
    return np.broadcast_to(values, len(points))
