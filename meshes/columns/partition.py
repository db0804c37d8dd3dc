"""The split of a footprint's cells among ranks."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cryofem.base import FloatArray, InputError, IntArray
from cryofem.meshes.columns.distribution import Distribution, number_by_rank
from cryofem.meshes.footprints import FACET_CORNERS, Footprint, Lattice, pair_keys


def incidence(cell_nodes: IntArray, nodes: int) -> sparse.csr_array:
    """The (cells, nodes) matrix with a one where a cell has a node."""
    starts = np.arange(len(cell_nodes) + 1) * cell_nodes.shape[1]
    entries = np.ones(cell_nodes.size), cell_nodes.ravel(), starts
    return sparse.csr_array(entries, shape=(len(cell_nodes), nodes), copy=True)


def _bisect(centres: FloatArray, work: FloatArray, parts: int) -> IntArray:
    """Recursive coordinate bisection into parts of equal work."""
    owner = np.zeros(len(centres), dtype=np.int64)
    if parts > 1 and len(centres) > 0:
        along = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        lower_parts, done = parts // 2, np.cumsum(work[along])
        lower, upper = np.split(
            along, [np.searchsorted(done * parts, done[-1] * lower_parts, "right")]
        )
        owner[lower] = _bisect(centres[lower], work[lower], lower_parts)
        owner[upper] = lower_parts + _bisect(centres[upper], work[upper], parts - lower_parts)
    return owner


class Partition:
    """This rank's cells: those it owns, then every other cell that touches a vertex it owns.

    With that overlap a rank assembles the rows of its own nodes without communication.

    Attributes:
        cell_ids: Index in the footprint of each local cell.
        cell_order: All cells, in an order that keeps neighbours close in memory.
        adjacency: For each pair of the footprint's vertices, the number of cells that hold both.
        map_scales: At the footprint's points, the length on the map of a metre on the ground.
    """

    def __init__(
        self,
        footprint: Footprint,
        comm: MPI.Comm,
        work: Callable[[FloatArray], ArrayLike] | None = None,
        map_scales: FloatArray | None = None,
    ) -> None:
        self.footprint = footprint
        self.map_scales = np.ones(len(footprint.points)) if map_scales is None else map_scales
        self.comm = comm
        self.vertices = Lattice(footprint, 1)
        cell_vertices = self.vertices.cell_nodes
        corners = [footprint.points.take(corner, axis=0) for corner in footprint.cells.T]
        centres = np.mean(corners, axis=0)
        costs = np.ones(len(centres)) if work is None else np.asarray(work(centres.T), dtype=float)
        if costs.shape != (len(centres),) or not np.all((costs > 0) & (costs < np.inf)):
            raise InputError("work must give a positive, finite number for each point")
        cell_owner = _bisect(centres, costs, comm.size)
        self.vertex_owner: IntArray = np.full(len(self.vertices.node_points), comm.size)
        np.minimum.at(self.vertex_owner, cell_vertices, cell_owner[:, None])

        touches = incidence(cell_vertices, len(self.vertex_owner))
        self.adjacency: sparse.csr_array = (touches.T @ touches).tocsr()
        vertex_order = reverse_cuthill_mckee(self.adjacency, symmetric_mode=True)
        earliest = reduce(np.minimum, np.argsort(vertex_order)[cell_vertices.T])
        self.cell_order: IntArray = np.argsort(earliest, kind="stable")

        numbers, cells = number_by_rank(cell_owner, self.cell_order)
        needed = numbers[(self.vertex_owner[cell_vertices] == comm.rank).any(axis=1)]
        self.cells = Distribution(comm, np.bincount(cell_owner, minlength=comm.size), needed)
        self.cell_ids: IntArray = cells[self.cells.numbers]

    def boundary_facets(self, names: Sequence[str] | None = None) -> tuple[IntArray, IntArray]:
        """Local cell and its facet, for the named parts of the boundary or for all of it."""
        footprint = self.footprint
        cells, facets, keys = self._boundary
        if names is None:
            return cells, facets
        for name in set(names) - set(footprint.boundaries):
            known = ", ".join(footprint.boundaries) or "none"
            raise InputError(f"the footprint has no boundary '{name}'; it has: {known}")
        named = [pair_keys(self.vertices.point_nodes[footprint.boundaries[n]]) for n in names]
        is_named = np.isin(keys, np.concatenate([keys[:0], *named]))
        return cells[is_named], facets[is_named]

    def facet_vectors(self, cells: IntArray, facets: IntArray) -> FloatArray:
        """The outward normals of facets of local cells, times their lengths."""
        footprint = self.footprint
        if footprint.dimension == 1:
            return 2.0 * facets[:, None] - 1
        ends = footprint.cells[self.cell_ids[cells, None], (facets[:, None] + np.arange(1, 3)) % 3]
        along = footprint.points[ends[:, 1]] - footprint.points[ends[:, 0]]
        return np.column_stack([along[:, 1], -along[:, 0]])

    @cached_property
    def _boundary(self) -> tuple[IntArray, IntArray, IntArray]:
        """The local cell, facet and key of each facet that one cell alone holds."""
        ends = self.vertices.cell_nodes[self.cell_ids][:, FACET_CORNERS[self.footprint.dimension]]
        shared = self.adjacency[ends[..., 0].ravel(), ends[..., -1].ravel()] if len(ends) else []
        cells, facets = np.nonzero(np.reshape(shared, ends.shape[:2]) == 1)
        return cells, facets, pair_keys(ends[cells, facets])
