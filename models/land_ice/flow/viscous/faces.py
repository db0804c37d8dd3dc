"""What the advective flux takes from the ice at a step's start."""

from functools import cache

import basix
import numpy as np
from scipy import sparse

from cryofem.base import FloatArray
from cryofem.meshes.columns import ColumnMesh, Nodes
from cryofem.meshes.footprints import CELL_TYPES, lagrange
from cryofem.models.land_ice.geometry import Body


class Faces:
    """The faces of the dual mesh, for a velocity at these nodes and ice of this thickness.

    Attributes:
        shares: Those of its nodes in each cell's velocity; `to_cells` is their matrix.
        ratios: Of the thickness on each edge's face to the upstream one, by van Leer's limiter:
            for ice that flows to the head, and to the tail.
        outward: The area vector of the sides at each owned vertex of the body.
    """

    def __init__(self, mesh: ColumnMesh, nodes: Nodes, thickness: FloatArray, body: Body) -> None:
        self.dual, self.nodes, vertices = (dual := mesh.dual), nodes, mesh.nodes(1)
        self.shares = _shares(mesh, nodes, thickness, body)
        starts = np.arange(len(self.shares) + 1, dtype=np.int32) * self.shares.shape[1]
        entries = self.shares.ravel(), nodes.cell_nodes.ravel(), starts
        self.to_cells = sparse.csr_array(entries, shape=(len(self.shares), nodes.size))
        self.outward = (dual.outward * body.vertices[:, None])[: vertices.owned]
        self.at_vertices = nodes.at_vertices(vertices)[: vertices.owned]

        thickness = vertices.interpolate(mesh.geometry_nodes, thickness)
        slope = vertices.gradient(thickness) * dual.scales[:, None]
        rise, self.ratios = thickness[dual.head] - thickness[dual.tail], []
        for upstream, sign in ((dual.tail, 1), (dual.head, -1)):
            behind = 2 * np.einsum("ed,ed->e", slope.take(upstream, axis=0), dual.span) - rise
            product, own = rise * behind, thickness[upstream]
            is_smooth = (product > 0) & (own > 0)
            change = np.divide(product, (rise + behind) * own, np.zeros_like(own), where=is_smooth)
            ratio = np.clip(1 + sign * change, 0, 2)
            if not body.is_whole:
                ratio[body.at_front[upstream]] = 1
                ratio[~body.vertices[upstream]] = 0
            self.ratios.append(ratio)
        self._front = None if body.is_whole or mesh.dimension == 1 else _Front(mesh, body)

    def normals(self, velocity: FloatArray) -> FloatArray:
        """The halves' area vectors, for this velocity in the cells."""
        return self.dual.normal if self._front is None else self._front.normals(velocity)


class _Front:
    """Adds a circulation to the area vectors in the triangles along a front.

    Ice that moves along the front would leave the body through one half, and not return through
    the next. The circulation, which has no divergence, cancels the lesser of the two.
    """

    def __init__(self, mesh: ColumnMesh, body: Body) -> None:
        self._dual = dual = mesh.dual
        is_inside = body.vertices[dual.vertices.cell_nodes]
        count = is_inside @ np.ones(3)
        is_cut = (count == 1) | (count == 2)
        self._cells = cells = np.flatnonzero(is_cut)
        lone = (is_inside[cells] == (count[cells, None] == 1)).argmax(axis=1)
        slopes = dual.slopes[cells[:, None], (lone[:, None] + np.arange(3)) % 3]
        sizes = dual.vertices.true_cell_sizes[cells, None, None]
        self._from_lone = (slopes[:, 1:] - slopes[:, :1]) * sizes / 3
        self._halves = halves = np.flatnonzero(is_cut[dual.cell])
        self._place = np.searchsorted(cells, dual.cell[halves])
        is_anticlockwise = dual.head_corner[halves] == (dual.tail_corner[halves] + 1) % 3
        self._sense = np.where(is_anticlockwise, 1, -1)[:, None]

    def normals(self, velocity: FloatArray) -> FloatArray:
        from_lone, normals = self._from_lone, self._dual.normal.copy()
        first, second = np.einsum("chd,cd->hc", from_lone, velocity[self._cells])
        lesser = np.where((abs(first) < abs(second))[:, None], -from_lone[:, 0], from_lone[:, 1])
        circulation = lesser * (first * second < 0)[:, None]
        normals[self._halves] += self._sense * circulation[self._place]
        return normals


def _shares(mesh: ColumnMesh, nodes: Nodes, thickness: FloatArray, body: Body) -> FloatArray:
    """∫ H φ / ∫ H over each cell, for the basis function φ of each of its nodes.

    In a cell outside the body, the corners that belong to the body count alike.
    """
    geometry = mesh.geometry_nodes
    moments = _moments(mesh.dimension, geometry.degree, nodes.degree)
    shares = mesh.meshed_thickness(thickness)[geometry.cell_nodes] @ moments
    if not body.is_whole:
        corners = mesh.nodes(1).cell_nodes[~body.cells]
        shares[~body.cells] = 0
        shares[~body.cells, : corners.shape[1]] = body.vertices[corners]
    totals = shares @ np.ones((shares.shape[1], 1))
    return np.asarray(shares / np.where(totals > 0, totals, 1))


@cache
def _moments(dimension: int, *degrees: int) -> FloatArray:
    points, weights = basix.make_quadrature(CELL_TYPES[dimension], 4)
    first, second = (
        lagrange(CELL_TYPES[dimension], k).tabulate(0, points)[0, ..., 0] for k in degrees
    )
    return np.asarray((first.T * weights) @ second)
