"""Coarser footprints for the multigrid, and the Galerkin matrices on them.

Only the map plane is coarsened: quadratic nodes to vertices, then vertices to smoothed
aggregates. Every level keeps all vertical unknowns, which the column smoother solves exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cryofem.base import FloatArray, IntArray
from cryofem.kernels import ColumnGraph, ColumnMatrix
from cryofem.meshes.columns import Distribution, Nodes, incidence, number_by_rank
from cryofem.solvers.subsets import Subset


@dataclass(frozen=True)
class Coarsening:
    """Interpolation weights, (fine, coarse) in rank-by-rank numbers, and each rank's count."""

    weights: sparse.csr_array
    counts: IntArray


def coarsenings(subset: Subset, fewest: int) -> Iterator[Coarsening]:
    """Successive levels down to `fewest` columns. They do not depend on the rank count."""
    levels, is_used = _of_all_nodes(subset.nodes), subset.by_number
    while is_used.sum() > fewest and (level := next(levels, None)):
        if is_used.all():
            is_used = np.ones(level.counts.sum(), dtype=bool)
        else:
            weights = level.weights[is_used]
            is_used = np.bincount(weights.indices, minlength=weights.shape[1]) > 0
            counts = [*map(sum, np.split(is_used, np.cumsum(level.counts)[:-1]))]
            level = Coarsening(weights[:, is_used], np.array(counts))
        yield level


def _of_all_nodes(nodes: Nodes) -> Iterator[Coarsening]:
    partition = nodes.partition
    owner, numbers, graph = partition.vertex_owner, nodes.number_of_id, partition.adjacency
    is_quadratic = nodes.degree == 2
    while True:
        if is_quadratic:
            weights, is_quadratic = _vertex_weights(nodes), False
        else:
            roots, members = _aggregate(graph)
            if len(roots) == len(owner):
                return
            weights = _smooth(graph, members)
            owner, graph = owner[roots], (members.T @ graph @ members).tocsr()
        coarse_numbers, coarse_ids = number_by_rank(owner, np.arange(len(owner)))
        renumbered = weights[np.argsort(numbers)][:, coarse_ids]
        yield Coarsening(renumbered, np.bincount(owner, minlength=nodes.comm.size))
        numbers = coarse_numbers


def _vertex_weights(nodes: Nodes) -> sparse.csr_array:
    vertices = nodes.partition.vertices
    basis = vertices.basis(nodes.lattice.element.points)
    _, first = np.unique(nodes.lattice.cell_nodes, return_index=True)
    cell, place = np.divmod(first, len(basis))
    weights = incidence(vertices.cell_nodes[cell], len(vertices.node_points))
    weights.data[:] = basis[place].round(12).ravel()
    weights.eliminate_zeros()
    return weights


def _aggregate(graph: sparse.csr_array) -> tuple[IntArray, sparse.csr_array]:
    """Greedy aggregates of a node and its neighbours: their roots, and the membership matrix."""
    near = (graph @ graph).tocsr()
    starts, roots = memoryview(near.indptr), []
    is_blocked = np.zeros(graph.shape[0], dtype=bool)  # it, or a neighbour, has an aggregate
    flags, reached = memoryview(is_blocked), near.indices.astype(np.intp, copy=False)
    for node in sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).tolist():
        if not flags[node]:
            is_blocked[reached[starts[node] : starts[node + 1]]] = True
            roots.append(node)
    aggregate, around_roots = np.full(len(is_blocked), -1), graph[roots].tocoo()
    aggregate[around_roots.col] = around_roots.row
    nearby = np.maximum.reduceat(aggregate[graph.indices], graph.indptr[:-1])
    aggregate = np.where(aggregate < 0, nearby, aggregate)
    return np.array(roots), incidence(aggregate[:, None], len(roots))


def _smooth(graph: sparse.csr_array, members: sparse.csr_array) -> sparse.csr_array:
    """Average the piecewise constant interpolation over each node and its neighbours."""
    sizes = np.diff(graph.indptr)
    mean = sparse.csr_array((np.repeat(1 / sizes, sizes), graph.indices, graph.indptr), graph.shape)
    return (mean @ members).tocsr()


class Transfer:
    """Between a column matrix and its Galerkin product Pᵀ A P on a coarser footprint.

    Attributes:
        coarse: Refilled by `coarsen_matrix`.
    """

    def __init__(self, fine: ColumnMatrix, coarsening: Coarsening) -> None:
        self._fine = fine
        nodes, comm = fine.graph.rows, fine.graph.rows.comm
        weights = coarsening.weights[nodes.numbers]
        keys, self._products = _link_products(fine.graph, weights)

        # A product belongs to the rank that owns its row.
        limits = np.searchsorted(keys >> 32, np.cumsum([0, *coarsening.counts]))
        self._sent = np.diff(limits)
        parts = comm.alltoall(np.split(keys, limits[1:-1]))
        self._received = np.array([len(part) for part in parts])
        row, column = np.divmod(np.concatenate(parts), 1 << 32)

        owned = weights[: nodes.owned]
        self._nodes = Distribution(comm, coarsening.counts, np.concatenate([column, owned.indices]))
        local = self._nodes.to_local
        graph, links = ColumnGraph.from_pairs(self._nodes, self._nodes, local(row), local(column))
        self._sums = incidence(links[:, None], len(graph.neighbours)).T.tocsr()
        self.coarse = ColumnMatrix(graph, fine.row_layout, fine.column_layout)
        self._interpolation = sparse.csr_array(
            (owned.data, local(owned.indices), owned.indptr), (nodes.owned, self._nodes.size)
        )
        self._restriction = self._interpolation.T.tocsr()

    def coarsen_matrix(self) -> None:
        size = int(np.prod(self._fine.blocks.shape[1:]))
        blocks = self._products @ self._fine.blocks.reshape(-1, size)
        if self._nodes.comm.size > 1:
            received = np.empty((self._received.sum(), size))
            self._nodes.comm.Alltoallv(
                [blocks, self._sent * size], [received, self._received * size]
            )
            blocks = self._sums @ received
        self.coarse.blocks[:] = blocks.reshape(self.coarse.blocks.shape)

    def restrict(self, residual: FloatArray) -> FloatArray:
        return self._nodes.sum_to_owners(self._restriction @ residual)

    def interpolate(self, owned_values: FloatArray) -> FloatArray:
        return np.asarray(self._interpolation @ self._nodes.with_ghosts(owned_values))


def _link_products(
    graph: ColumnGraph, weights: sparse.csr_array
) -> tuple[IntArray, sparse.csr_array]:
    """Coarse pairs (I, J) as sorted keys, and the matrix of P[i, I] P[j, J] for links (i, j)."""
    left = weights[graph.link_rows].tocoo()
    right = weights[graph.neighbours[left.row]].tocoo()
    pairs = (left.col[right.row].astype(np.int64) << 32) + right.col
    keys, pair = np.unique(pairs, return_inverse=True)
    entries = left.data[right.row] * right.data, (pair, left.row[right.row])
    return keys, sparse.csr_array(entries, shape=(len(keys), len(graph.neighbours)))
