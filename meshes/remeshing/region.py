"""The region that a footprint covers, and the corners of it that a coarser mesh can follow."""

import heapq
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from cryofem.base import BoolArray, FloatArray, InputError, IntArray
from cryofem.meshes.footprints import Footprint, angles, cross
from cryofem.meshes.remeshing.metrics import lengths

# In units of the local size:
SHORTEST_SIDE = np.sqrt(0.5)
_GREATEST_SHIFT = 0.25
_CLEARANCE = 0.4

_SHARPEST_CORNER = np.radians(40)
_STRAIGHT = 1e-7  # radians


class Region:
    """Rings of corners, in coordinates relative to `origin`. Side i starts at corner i.

    Attributes:
        corners: Where the boundary turns or changes its name, ring after ring.
        patches: For each patch, the corners of its exterior and then of each hole.
        names: For each named boundary, whether each side belongs to it.
    """

    def __init__(self, footprint: Footprint, maker: str) -> None:
        self.origin: FloatArray = footprint.points.min(axis=0)
        points = footprint.points - self.origin
        self.shape = shapely.coverage_union_all(shapely.polygons(points[footprint.cells]))
        shapely.prepare(self.shape)
        tree = KDTree(points)
        patches = [
            [tree.query(ring.coords[:-1])[1] for ring in shapely.get_rings(patch)]
            for patch in shapely.get_parts(self.shape)
        ]
        rings = [ring for patch in patches for ring in patch]
        vertices = np.concatenate(rings)
        numbers = np.split(np.arange(len(vertices)), np.cumsum([len(r) for r in rings])[:-1])
        before, after = _neighbours(numbers)
        sides = np.sort([vertices, vertices[after]], axis=0).T @ [len(points), 1]
        is_fixed = np.bincount(vertices)[vertices] > 1
        names = {}
        for name, edges in footprint.boundaries.items():
            named = np.sort(edges, axis=1) @ [len(points), 1]
            if not np.isin(named, sides).all():
                raise InputError(f"{maker}: '{name}' has edges that are not on the boundary")
            names[name] = np.isin(sides, named)
            is_fixed |= names[name] != names[name][before]
        opening = angles(points[np.column_stack([vertices, vertices[after], vertices[before]])])
        is_corner = is_fixed | (opening[:, 0] < np.pi - _STRAIGHT)
        self.corners: FloatArray = points[vertices[is_corner]]
        self.names = {name: is_named[is_corner] for name, is_named in names.items()}
        self._is_fixed = is_fixed[is_corner]
        self._rings = [np.cumsum(is_corner)[ring[is_corner[ring]]] - 1 for ring in numbers]
        remaining = iter(self._rings)
        self.patches = [[next(remaining) for _ in patch] for patch in patches]

    def contains(self, points: FloatArray) -> BoolArray:
        return np.asarray(shapely.intersects_xy(self.shape, points[..., 0], points[..., 1]))

    def sides(self, metrics: FloatArray) -> IntArray:
        """Rows of two corners, without the corners that crowd a mesh with `metrics` at them.

        Those whose loss changes the area least go first. A corner stays if a name changes there,
        or if its loss would shift the boundary far, or make a needle or a neck.
        """
        corners, tree = self.corners, KDTree(self.corners)
        before, after = _neighbours(self._rings)
        is_kept = np.ones(len(corners), dtype=bool)

        def loss(corner: int) -> float:
            spans = corners[[before[corner], after[corner]]] - corners[corner]
            is_crowded = lengths(metrics[corner], spans).min() < SHORTEST_SIDE
            return abs(float(cross(*spans))) if is_crowded else np.inf

        def can_go(corner: int) -> bool:
            start, end = before[corner], after[corner]
            if self._is_fixed[corner] or after[end] == start:
                return False
            local = np.linalg.cholesky(metrics[corner])
            chord = shapely.linestrings(corners[[start, end]] @ local)
            skipped = [following[start]]
            while following[skipped[-1]] != end:
                skipped.append(following[skipped[-1]])
            if shapely.distance(chord, shapely.points(corners[skipped] @ local)).max() > (
                _GREATEST_SHIFT
            ):
                return False
            wedges = [[start, before[start], end], [end, after[end], start]]
            wedges += [[start, before[start], corner], [end, after[end], corner]]
            new, old = angles(corners[wedges])[:, 0].reshape(2, 2)
            if np.any(new < np.minimum(old, _SHARPEST_CORNER)):
                return False
            reach = 2 * np.ptp(corners[[start, corner, end]], axis=0).sum()
            near = np.array(tree.query_ball_point(corners[corner], reach))
            near = near[is_kept[near] & (near != start) & (near != corner) & (near != end)]
            others = shapely.points(corners[near] @ local)
            cut = shapely.polygons(corners[[start, corner, end]] @ local)
            room = np.minimum(shapely.distance(cut, others), _CLEARANCE)
            return bool(np.all(room > 0) and np.all(shapely.distance(chord, others) > room / 2))

        following = after.copy()
        queue = sorted((loss(corner), corner) for corner in range(len(corners)))
        while queue and queue[0][0] < np.inf:
            area, corner = heapq.heappop(queue)
            if is_kept[corner] and area == loss(corner) and can_go(corner):
                start, end = before[corner], after[corner]
                is_kept[corner], after[start], before[end] = False, end, start
                for neighbour in (start, end):
                    heapq.heappush(queue, (loss(neighbour), neighbour))
        return np.column_stack([np.flatnonzero(is_kept), after[is_kept]])


def _neighbours(rings: Sequence[IntArray]) -> tuple[IntArray, IntArray]:
    before, after = (np.concatenate([np.roll(ring, k) for ring in rings]) for k in (1, -1))
    return before, after
