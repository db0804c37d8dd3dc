"""Lloyd's iteration, which moves each inner vertex to the centroid of its Voronoi cell."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from cryofem.base import FloatArray, IntArray
from cryofem.meshes.footprints import (
    Footprint,
    angles,
    areas,
    faces_boundary,
    flipped,
    harmless,
    on_boundary,
)

_OVER_RELAXATION = 1.7  # any factor below 2 lowers the energy of a cell, which is quadratic
_QUADRATURE = np.full((3, 3), 1 / 6) + np.eye(3) / 2  # of degree 2, with equal weights


def lloyd(
    mesh: Footprint, density: Callable[[FloatArray], FloatArray]
) -> Iterator[tuple[FloatArray, IntArray, float]]:
    """Points, their Delaunay triangles, and the energy Σᵢ ∫ ρ |x − xᵢ|² over their Voronoi cells.

    The first are those of `mesh`. `density` ρ takes rows of x and y. The boundary stays in place.
    No angle that faces it becomes obtuse, so that the circumcentres stay inside the region.
    """
    points, cells = mesh.points, mesh.cells
    is_fixed = on_boundary(cells)
    while True:
        cells = flipped(points, cells)
        to_centroid, energy = _moments(points, cells, density)
        yield points, cells, energy
        steps = _OVER_RELAXATION * np.where(is_fixed[:, None], 0, to_centroid)
        points = points + harmless(steps, points, cells, kept_acute=faces_boundary(cells))


def _moments(
    points: FloatArray, cells: IntArray, density: Callable[[FloatArray], FloatArray]
) -> tuple[FloatArray, float]:
    """The vector from each point to its centroid, and the energy.

    A Voronoi cell is a sum of signed triangles: its point, an edge's middle and a circumcentre.
    """
    corners = points[cells]
    weights = np.sin(2 * angles(corners))[..., None]
    centres = np.sum(weights * corners, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    ahead, behind = ((np.roll(corners, k, axis=1) - corners) / 2 for k in (-1, 1))
    apex, centre = np.zeros_like(corners), centres - corners
    pieces = np.stack([np.stack([apex, ahead, centre], 2), np.stack([apex, centre, behind], 2)], 2)
    offsets = _QUADRATURE @ pieces
    places = corners[:, :, None, None] + offsets
    masses = (areas(pieces)[..., None] / 3 * _by_neighbourhood(density, places)).ravel()
    owners, offsets = np.repeat(cells.ravel(), 6), offsets.reshape(-1, 2)
    moments = np.column_stack([np.bincount(owners, masses * along) for along in offsets.T])
    return moments / np.bincount(owners, masses)[:, None], float(masses @ np.sum(offsets**2, 1))


def _by_neighbourhood(
    density: Callable[[FloatArray], FloatArray], places: FloatArray
) -> FloatArray:
    """At the `places` in each cell. The search for a point is short if the last one was near."""
    order = KDTree(places[:, 0, 0, 0]).indices
    values = np.empty(places.shape[:-1])
    values[order] = density(places[order].reshape(-1, 2)).reshape(values.shape)
    return values
