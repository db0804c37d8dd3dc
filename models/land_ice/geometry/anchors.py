"""Which pieces of the ice are held, so that their velocity is determined."""

import numpy as np

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.meshes.columns import ColumnMesh, Nodes, label_pieces, same_on_all_ranks
from cryofem.models.land_ice.geometry.body import facet_nodes

_LEAST_GRIP = 0.1  # of a piece: with less aground, it swings round the shoal that it touches
_FIRM_GRIP = {1: 0.1, 2: 2.0}  # cells aground that hold any piece, by dimension
_SINGULAR = 1e-10


class Anchors:
    """A piece is a set of cells joined by edges; one that hangs on a vertex could swing round it.

    It is held if it is aground, or if the sides and the frozen bed stop all its rigid motions.

    Args:
        restraints: At each of the `nodes`, Σ d dᵀ over the directions d in which it cannot move.

    Attributes:
        hold_all: For ice that only a user's own forces can hold.
    """

    def __init__(self, mesh: ColumnMesh, nodes: Nodes, restraints: FloatArray) -> None:
        self._mesh, self._nodes, self._restraints = mesh, nodes, restraints
        self._own = slice(mesh.partition.cells.owned)
        self._cells: BoolArray | None = None
        self.hold_all = False

    def held(self, cells: BoolArray, grounded_shares: FloatArray) -> BoolArray:
        """Those of these local cells that belong to a piece that is held."""
        if self.hold_all:
            return cells
        own = np.flatnonzero(cells[self._own])
        if self._cells is None or not same_on_all_ranks(self._nodes, (cells,), (self._cells,)):
            self._cells = cells
            self._pieces, self._count = self._label(cells)
            self._sizes = self._sums(self._pieces[own], np.ones(len(own)))
            self._is_restrained = self._restrained()
        grip = self._sums(self._pieces[own], grounded_shares[own])
        needed = np.minimum(_LEAST_GRIP * self._sizes, _FIRM_GRIP[self._nodes.dimension])
        is_held = self._is_restrained | (grip >= needed)
        return np.append(is_held, False)[self._pieces]

    def _label(self, cells: BoolArray) -> tuple[IntArray, int]:
        nodes, facets = facet_nodes(self._mesh)
        is_facet = np.zeros(nodes.size, dtype=bool)
        is_facet[facets] = True
        links = np.column_stack([facets[cells, :-1].ravel(), facets[cells, 1:].ravel()])
        labels, count = label_pieces(nodes, is_facet & nodes.in_cells(cells), links)
        return np.where(cells, labels[facets[:, 0]], -1), count

    def _restrained(self) -> BoolArray:
        """Whether Σ Rᵀ D R has full rank, with the rigid motions R and the restraints D."""
        nodes, footprint = self._nodes, self._mesh.footprint
        rows, pieces = nodes.cell_nodes[self._own], self._pieces[self._own]
        is_fixed = self._restraints.any(axis=(1, 2))
        cell, corner = np.nonzero(is_fixed[rows] & (pieces[:, None] >= 0))
        fixed, pieces = rows[cell, corner], pieces[cell]
        motions = np.tile(np.eye(nodes.dimension), (len(fixed), 1, 1))
        is_periodic = len(np.unique(footprint.same_as)) < len(footprint.same_as)
        if nodes.dimension == 2 and not is_periodic:
            arms = (nodes.points[fixed] - footprint.points[0]) / np.ptp(footprint.points, 0).max()
            motions = np.dstack([motions, arms[:, ::-1] * [-1, 1]])
        gram = np.einsum("nia,nij,njb->nab", motions, self._restraints[fixed], motions)
        stiffness = np.linalg.eigvalsh(self._sums(pieces, gram))
        return np.asarray(stiffness[:, 0] > _SINGULAR * stiffness[:, -1])

    def _sums(self, pieces: IntArray, values: FloatArray) -> FloatArray:
        sums = np.zeros((self._count, *values.shape[1:]))
        np.add.at(sums, pieces, values)
        return np.asarray(self._mesh.comm.allreduce(sums))
