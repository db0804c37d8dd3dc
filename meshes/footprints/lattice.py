"""The nodes of linear or quadratic Lagrange elements on a whole footprint."""

from functools import cached_property

import basix
import numpy as np
from scipy.spatial import KDTree

from cryofem.base import BoolArray, FloatArray, InputError, IntArray
from cryofem.meshes.footprints.footprint import FACET_CORNERS, Footprint

CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle}
EDGE_CORNERS = {1: np.array([[0, 1]]), 2: FACET_CORNERS[2]}
_SUBCELLS = {
    1: np.array([[0, 2], [2, 1]]),
    2: np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]),
}


def lagrange(cell: basix.CellType, degree: int) -> basix.finite_element.FiniteElement:
    return basix.create_element(
        basix.ElementFamily.P,
        cell,
        degree,
        basix.LagrangeVariant.gll_warped,
        discontinuous=degree == 0,
    )


def pair_keys(pairs: IntArray) -> IntArray:
    """One integer for each unordered pair (or single index) along the last axis."""
    return np.asarray((pairs.min(axis=-1).astype(np.int64) << 32) + pairs.max(axis=-1))


class Lattice:
    """Points and nodes of degree 1 or 2. Points that repeat periodically share one node.

    Attributes:
        cell_points, cell_nodes: For each cell, in the order of the Basix element.
        node_points: For each node, the point that stands for it.
    """

    def __init__(self, footprint: Footprint, degree: int) -> None:
        self.footprint = footprint
        self.degree = degree
        self.element = lagrange(CELL_TYPES[footprint.dimension], degree)
        self.points: FloatArray = footprint.points
        self.cell_points: IntArray = footprint.cells
        node_points, point_nodes = np.unique(footprint.same_as, return_inverse=True)
        self.node_points: IntArray = node_points
        self.point_nodes: IntArray = point_nodes
        if degree == 2:
            self._add_midpoints()
        self.cell_nodes: IntArray = self.point_nodes[self.cell_points]

    def _add_midpoints(self) -> None:
        cells = self.footprint.cells
        ends = cells[:, EDGE_CORNERS[self.footprint.dimension]].reshape(-1, 2)
        _, first, cell_edges = np.unique(pair_keys(ends), return_index=True, return_inverse=True)
        edges = ends[first]
        _, standing, edge_nodes = np.unique(
            pair_keys(self.point_nodes[edges]), return_index=True, return_inverse=True
        )
        corners, vertices = len(self.points), len(self.node_points)
        self.cell_points = np.hstack([cells, corners + cell_edges.reshape(len(cells), -1)])
        self.points = np.vstack([self.points, self.points[edges].mean(axis=1)])
        self.point_nodes = np.concatenate([self.point_nodes, vertices + edge_nodes])
        self.node_points = np.concatenate([self.node_points, corners + standing])

    @property
    def subcells(self) -> IntArray:
        """A cell's split into linear cells, as indices into its nodes."""
        dimension = self.footprint.dimension
        return _SUBCELLS[dimension] if self.degree == 2 else np.arange(dimension + 1)[None]

    def basis(self, reference_points: FloatArray) -> FloatArray:
        """Values of the cell's basis, shape (points, functions)."""
        return np.asarray(self.element.tabulate(0, reference_points)[0, :, :, 0])

    def evaluate(self, node_values: FloatArray, points: FloatArray) -> FloatArray:
        """Interpolate values given at every node to map points of shape (points, dimension)."""
        nodes, weights = self.weights(points)
        return np.asarray(np.einsum("pn,pn...->p...", weights, node_values[nodes]))

    def weights(self, points: FloatArray) -> tuple[IntArray, FloatArray]:
        """For each point, the nodes of its cell and their weights."""
        cells, reference_points, is_inside = self.locate(points)
        if not is_inside.all():
            raise InputError(f"the point {points[~is_inside][0].tolist()} is outside the footprint")
        return self.cell_nodes[cells], self.basis(reference_points)

    @cached_property
    def _search(self) -> tuple[FloatArray, FloatArray, KDTree]:
        corners = self.footprint.points[self.footprint.cells]
        return corners, np.linalg.inv(corners[:, 1:] - corners[:, :1]), KDTree(corners.mean(axis=1))

    def locate(self, points: FloatArray) -> tuple[IntArray, FloatArray, BoolArray]:
        """For each point its cell, its place in that, and whether it is in the footprint at all."""
        corners, inverse, tree = self._search
        cells = np.zeros(len(points), dtype=np.int64)
        reference = np.zeros_like(points)
        missing = np.arange(len(points))
        for neighbours in (8, 64, 10**6):
            count = min(neighbours, len(corners), max(64, 10**6 // (len(missing) + 1)))
            near = tree.query(points[missing], k=count)[1].reshape(len(missing), count)
            local = np.einsum(
                "pcd,pcde->pce", points[missing, None] - corners[near, 0], inverse[near]
            )
            depth = np.minimum(local.min(axis=2), 1 - local.sum(axis=2))
            best = np.arange(len(missing)), depth.argmax(axis=1)
            cells[missing], reference[missing] = near[best], local[best]
            missing = missing[depth[best] < -1e-8]
            if len(missing) == 0:
                break
        return cells, reference, ~np.isin(np.arange(len(points)), missing)
