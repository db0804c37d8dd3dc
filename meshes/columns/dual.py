"""Control volumes around the footprint's vertices, for fluxes that conserve mass exactly."""

import numpy as np
from scipy import sparse

from cryofem.base import BoolArray, FloatArray
from cryofem.meshes.columns.nodes import Nodes
from cryofem.meshes.columns.partition import incidence
from cryofem.meshes.footprints import EDGE_CORNERS, pair_keys


class DualMesh:
    """The median dual. Each edge carries a flux from its tail to its head.

    An edge's dual face has a *half* in each cell beside it. Only the edges that touch an owned
    vertex are kept; a rank has all their halves. Lengths and areas are those on the ground.

    Attributes:
        areas: Of the control volumes.
        scales: The map's, at the vertices.
        slopes: Gradients of the vertices' basis functions, shape (cells, corners, dimension).
        tail, head, span: For each edge, its vertices and the vector between them.
        edge, cell, side, tail_corner, head_corner: For each half. Its side is its cell's edge.
        map_span: For each half, the vector from tail to head on the map.
        normal: For each half, its area vector, pointing towards the head.
        conductance: For each half, the flux of −∇f per unit drop of f from tail to head, as
            linear finite elements have it.
        outward: For each vertex, the area vector of its share of the boundary.
    """

    def __init__(self, vertices: Nodes) -> None:
        self.vertices = vertices
        self.areas = vertices.true_areas
        self.scales = vertices.partition.map_scales[vertices.lattice.node_points[vertices.ids]]
        dimension, cell_nodes = vertices.dimension, vertices.cell_nodes
        reference = np.vstack([-np.ones(dimension), np.eye(dimension)])
        on_map = np.einsum("ie,cde->cid", reference, vertices.inverse_edges)
        self.slopes: FloatArray = on_map * vertices.cell_scales[:, None, None]

        ends = cell_nodes[:, EDGE_CORNERS[dimension]]
        self.cell, self.side = np.nonzero(ends.min(axis=2) < vertices.owned)
        corners = EDGE_CORNERS[dimension][self.side]
        is_reversed = np.diff(vertices.ids[ends[self.cell, self.side]])[:, 0] < 0
        self.tail_corner, self.head_corner = np.where(is_reversed, corners.T[::-1], corners.T)
        tail, head = (
            cell_nodes[self.cell, self.tail_corner],
            cell_nodes[self.cell, self.head_corner],
        )
        keys = pair_keys(np.column_stack([tail, head]))
        _, first, self.edge = np.unique(keys, return_index=True, return_inverse=True)
        self.tail, self.head = tail[first], head[first]
        footprint = vertices.partition.footprint
        points = footprint.points[footprint.cells[vertices.partition.cell_ids]]
        self.map_span = points[self.cell, self.head_corner] - points[self.cell, self.tail_corner]
        self.span: FloatArray = (
            2 * self.map_span[first] / (self.scales[self.tail] + self.scales[self.head])[:, None]
        )

        size = vertices.true_cell_sizes[self.cell]
        at_tail = self.slopes[self.cell, self.tail_corner]
        at_head = self.slopes[self.cell, self.head_corner]
        self.normal: FloatArray = size[:, None] * (at_head - at_tail) / (dimension + 1)
        conductance = -size * np.sum(at_tail * at_head, axis=1)
        is_right_angle = np.abs(conductance) < 1e-9 * size * np.sum(at_tail**2, axis=1)
        self.conductance: FloatArray = np.where(is_right_angle, 0.0, conductance)

        outward = np.zeros((vertices.size, dimension))
        np.add.at(outward, cell_nodes, on_map * vertices.cell_sizes[:, None, None])
        self.outward: FloatArray = outward * (vertices.on_boundary() / self.scales)[:, None]
        vertices.distribution.update_ghosts(self.outward)

        self.sum_of_halves: sparse.csr_array = incidence(self.edge[:, None], len(first)).T.tocsr()
        edges = np.arange(len(first))
        self.incidence = sparse.csr_array(
            (
                np.repeat([1.0, -1.0], len(edges)),
                (np.r_[self.tail, self.head], np.r_[edges, edges]),
            ),
            shape=(vertices.size, len(edges)),
        )[: vertices.owned]
        self._divergence = (self.incidence / self.areas[: vertices.owned, None]).tocsr()
        self._sharing = abs(self._divergence) / 2

    def divergence(self, flux: FloatArray) -> FloatArray:
        """The net outflow per unit area at the owned vertices, from a row for each edge."""
        return self._divergence @ flux

    def around(self, values: FloatArray | BoolArray) -> FloatArray:
        """At every local vertex, the sum over its neighbours."""
        size, own = self.vertices.size, slice(self.vertices.owned)
        sums = np.bincount(self.tail, values[self.head], size)
        sums = sums + np.bincount(self.head, values[self.tail], size)
        return self.vertices.distribution.with_ghosts(sums[own])

    def share(self, amounts: FloatArray) -> FloatArray:
        """Per unit area at the owned vertices, if each end of an edge gets half its amount."""
        return self._sharing @ amounts
