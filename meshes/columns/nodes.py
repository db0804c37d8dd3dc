"""A rank's share of the footprint's nodes. Each carries one column of unknowns."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cryofem.base import BoolArray, FloatArray, InputError, IntArray, together
from cryofem.meshes.columns.distribution import Distribution, number_by_rank
from cryofem.meshes.columns.partition import Partition, incidence
from cryofem.meshes.footprints import EDGE_CORNERS, Lattice, signed_sizes

type MapValues = ArrayLike | Callable[[FloatArray], ArrayLike]
"""A number, or a function of map coordinates ``x`` of shape (dimension, points), in m."""


class Nodes:
    """Nodes of degree 1 or 2 on a rank's cells. Nodal arrays have one row for each.

    Attributes:
        ids: Index of each node in the lattice, which does not depend on the rank count.
        number_of_id: The distribution's number for each node of the lattice.
        cell_nodes: Local nodes of each local cell.
    """

    def __init__(self, partition: Partition, degree: int) -> None:
        self.partition = partition
        self.comm = partition.comm
        self.degree = degree
        self.dimension = partition.footprint.dimension
        self.lattice = partition.vertices if degree == 1 else Lattice(partition.footprint, degree)
        cell_nodes = self.lattice.cell_nodes
        corners = self.dimension + 1

        owner = np.empty(len(self.lattice.node_points), dtype=np.int64)
        owner[: len(partition.vertex_owner)] = partition.vertex_owner
        if degree == 2:
            ends = cell_nodes[:, EDGE_CORNERS[self.dimension]]
            owner[cell_nodes[:, corners:]] = partition.vertex_owner[ends].min(axis=2)
        first_use = np.full(len(owner), cell_nodes.size)
        uses = cell_nodes.take(partition.cell_order, axis=0).ravel()
        np.minimum.at(first_use, uses, np.arange(len(uses)))
        self.number_of_id, id_of_number = number_by_rank(owner, np.argsort(first_use))

        needed = self.number_of_id[cell_nodes[partition.cell_ids]]
        counts = np.bincount(owner, minlength=self.comm.size)
        self.distribution = Distribution(self.comm, counts, needed)
        self.owned, self.size = self.distribution.owned, self.distribution.size
        self.ids: IntArray = id_of_number[self.distribution.numbers]
        self.cell_nodes: IntArray = self.distribution.to_local(needed)
        self.points: FloatArray = self.lattice.points[self.lattice.node_points[self.ids]]

    def sample(self, values: MapValues, name: str, *, gaps: bool = False) -> FloatArray:
        """Finite values, or NaN with `gaps`, from a number, a nodal array or a function of x."""

        def evaluate() -> FloatArray:
            result = np.asarray(values(self.points.T) if callable(values) else values, dtype=float)
            if result.shape not in ((), (self.size,)):
                raise InputError(
                    f"{name} must give one value a point ({self.size}), not shape {result.shape}"
                )
            result = np.broadcast_to(result, (self.size,))
            for node in np.flatnonzero(np.isinf(result) if gaps else ~np.isfinite(result))[:1]:
                raise InputError(f"{name} is {result[node]} at {self.points[node].tolist()}")
            return result.copy()

        return together(self.comm, evaluate)

    def gather(self, values: FloatArray) -> FloatArray:
        """A map field on the whole lattice, on every rank."""
        return np.concatenate(self.comm.allgather(values[: self.owned]))[self.number_of_id]

    def evaluate(self, values: FloatArray, points: FloatArray) -> FloatArray:
        """A nodal array at points of shape (points, dimension), which may differ among ranks."""
        asked = self.comm.allgather(points)
        if all(np.array_equal(theirs, points) for theirs in asked):
            return self._evaluate_for_all(values, points)
        start = sum(map(len, asked[: self.comm.rank]))
        return self._evaluate_for_all(values, np.concatenate(asked))[start : start + len(points)]

    def _evaluate_for_all(self, values: FloatArray, points: FloatArray) -> FloatArray:
        ids, weights = self.lattice.weights(points)
        rows = self.number_of_id[ids] - self.distribution.start
        is_own = (rows >= 0) & (rows < self.owned)
        around = np.zeros((*ids.shape, *values.shape[1:]))
        around[is_own] = values[rows[is_own]]
        return np.asarray(np.einsum("pn,pn...->p...", weights, self.comm.allreduce(around)))

    def interpolate(self, source: "Nodes", values: FloatArray) -> FloatArray:
        """Values on nodes of another degree, interpolated to these."""
        if source is self:
            return values
        basis = source.lattice.basis(self.lattice.element.points)
        result = np.empty((self.size, *values.shape[1:]))
        result[self.cell_nodes] = np.einsum("ij,cj...->ci...", basis, values[source.cell_nodes])
        return result

    def at_vertices(self, vertices: "Nodes") -> IntArray:
        """The node at each of these vertices."""
        place = np.zeros(vertices.size, dtype=int)
        place[vertices.cell_nodes] = self.cell_nodes[:, : self.dimension + 1]
        return place

    def on_boundary(self, names: Sequence[str] | None = None) -> BoolArray:
        return self.on_facets(*self.partition.boundary_facets(names))

    def on_facets(self, cells: IntArray, facets: IntArray) -> BoolArray:
        return self._marked(self.of_facets(cells, facets))

    def in_cells(self, cells: BoolArray) -> BoolArray:
        """The nodes of these local cells, which all ranks must have chosen alike."""
        return self._marked(self.cell_nodes[cells])

    def of_facets(self, cells: IntArray, facets: IntArray) -> IntArray:
        """A row of nodes for each."""
        facet_nodes = np.array(self.lattice.element.entity_closure_dofs[self.dimension - 1])
        return np.asarray(self.cell_nodes[cells[:, None], facet_nodes[facets]])

    def _marked(self, nodes: IntArray) -> BoolArray:
        marked = np.zeros(self.size)
        marked[nodes] = 1
        self.distribution.update_ghosts(marked)
        return marked > 0

    def average(self, cell_values: FloatArray) -> FloatArray:
        """The mean, weighted by cell size, of values of shape (cells, cell nodes, ...)."""
        trailing = cell_values.shape[2:]
        flat = cell_values.reshape(self.cell_nodes.size, int(np.prod(trailing)))
        return self.distribution.with_ghosts((self._averaging @ flat).reshape(-1, *trailing))

    def sum_of_cells(self, cell_values: FloatArray) -> FloatArray:
        """Over the cells around each node, from a row for each cell."""
        return self.distribution.with_ghosts(self._in_cells @ cell_values)

    def gradient(self, values: FloatArray) -> FloatArray:
        """The continuous gradient: the cells' gradients averaged at the nodes, on a last axis."""
        flat = values.reshape(self.size, int(np.prod(values.shape[1:])))
        parts = [(matrix @ flat).reshape(-1, *values.shape[1:]) for matrix in self._derivatives]
        return self.distribution.with_ghosts(np.stack(parts, axis=-1))

    def anywhere(self, marks: np.ndarray) -> bool:
        """Whether any rank has a value other than zero."""
        return bool(self.comm.allreduce(int(marks.any())))

    def integrate(self, values: FloatArray) -> float:
        """The integral of a map field over the footprint, on the ground."""
        return float(self.comm.allreduce(self.true_areas[: self.owned] @ values[: self.owned]))

    @cached_property
    def areas(self) -> FloatArray:
        """The integral of each node's basis function on the map."""
        return self._shares_of(self.cell_sizes)

    def areas_of(self, cells: BoolArray | None) -> FloatArray:
        """Likewise within these local cells."""
        return self.areas if cells is None else self._shares_of(self.cell_sizes * cells)

    @cached_property
    def true_areas(self) -> FloatArray:
        """Likewise on the ground."""
        return self._shares_of(self.true_cell_sizes)

    @cached_property
    def cell_scales(self) -> FloatArray:
        """The map's, in each local cell."""
        partition = self.partition
        return partition.map_scales[partition.footprint.cells[partition.cell_ids]].mean(axis=1)

    @cached_property
    def true_cell_sizes(self) -> FloatArray:
        return self.cell_sizes / self.cell_scales**self.dimension

    def _shares_of(self, sizes: FloatArray) -> FloatArray:
        shares = {(1, 2): [1 / 6, 1 / 6, 2 / 3], (2, 2): [0, 0, 0, 1 / 3, 1 / 3, 1 / 3]}.get(
            (self.dimension, self.degree), [1 / (self.dimension + 1)] * (self.dimension + 1)
        )
        weights = np.outer(sizes, shares)
        areas = np.bincount(self.cell_nodes.ravel(), weights.ravel(), self.size).astype(float)
        self.distribution.update_ghosts(areas)
        return areas

    @cached_property
    def cell_sizes(self) -> FloatArray:
        footprint = self.partition.footprint
        return signed_sizes(footprint.points, footprint.cells[self.partition.cell_ids])

    @cached_property
    def inverse_edges(self) -> FloatArray:
        footprint = self.partition.footprint
        corners = footprint.points[footprint.cells[self.partition.cell_ids]]
        return np.asarray(np.linalg.inv(corners[:, 1:] - corners[:, :1]))

    @cached_property
    def _derivatives(self) -> list[sparse.csr_array]:
        element = self.lattice.element
        slopes = element.tabulate(1, element.points)[1:, :, :, 0]
        in_cells = incidence(np.repeat(self.cell_nodes, element.dim, axis=0), self.size)
        matrices = []
        for weights in np.einsum("eij,cde->dcij", slopes, self.inverse_edges):
            in_cells.data[:] = weights.ravel()
            matrices.append(self._averaging @ in_cells)
        return matrices

    @cached_property
    def _in_cells(self) -> sparse.csr_array:
        return incidence(self.cell_nodes, self.size).T.tocsr()[: self.owned]

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        nodes = self.cell_nodes.ravel()
        weights = np.repeat(self.cell_sizes, self.cell_nodes.shape[1])
        weights /= np.bincount(nodes, weights, self.size)[nodes]
        entries = weights, (nodes, np.arange(len(nodes)))
        return sparse.csr_array(entries, shape=(self.size, len(nodes)))[: self.owned]
