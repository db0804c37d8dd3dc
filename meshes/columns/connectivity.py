"""The connected pieces of a set of nodes that is spread over the ranks."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cryofem.base import BoolArray, IntArray
from cryofem.meshes.columns.nodes import Nodes
from cryofem.meshes.footprints import EDGE_CORNERS


def label_pieces(nodes: Nodes, members: BoolArray, links: IntArray) -> tuple[IntArray, int]:
    """For each local node the number of its piece, or -1; and the count of pieces on all ranks.

    Each rank labels its own pieces, and those that share a node are then joined. `links` are pairs
    of members; a rank must have all those of the nodes that it owns.
    """
    place, comm = np.cumsum(members) - 1, nodes.comm
    count, local = _components(int(members.sum()), place[links])
    labels = np.full(nodes.size, -1)
    if comm.size == 1:
        labels[members] = local
        return labels, count
    counts = comm.allgather(count)
    labels[members] = local + sum(counts[: comm.rank])
    owners = nodes.distribution.with_ghosts(1.0 * labels[: nodes.owned]).astype(int)
    shared = np.unique(np.column_stack([labels, owners])[labels != owners], axis=0)
    count, joined = _components(sum(counts), np.concatenate(comm.allgather(shared)))
    labels[members] = joined[labels[members]]
    return labels, count


class Flood:
    """Finds the nodes that a path of members along the edges joins to a seed."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        linear = nodes.cell_nodes[:, nodes.lattice.subcells]
        self._ends = linear[..., EDGE_CORNERS[nodes.dimension]].reshape(-1, 2).T.copy()
        self._last: tuple[BoolArray, BoolArray, BoolArray] | None = None

    def __call__(self, members: BoolArray, seeds: BoolArray) -> BoolArray:
        nodes, last = self._nodes, self._last
        if last is None or not same_on_all_ranks(nodes, (members, seeds), last[:2]):
            links = self._ends[:, members[self._ends[0]] & members[self._ends[1]]].T
            labels, count = label_pieces(nodes, members, links)
            sown = nodes.comm.allreduce(np.bincount(labels[members & seeds], minlength=count + 1))
            self._last = last = members, seeds, sown[labels] > 0
        return last[2]


def same_on_all_ranks(
    nodes: Nodes, these: tuple[np.ndarray, ...], those: tuple[np.ndarray, ...]
) -> bool:
    """Whether each rank finds its two sets of arrays equal."""
    return not nodes.comm.allreduce(int(not all(map(np.array_equal, these, those))))


def _components(size: int, links: IntArray) -> tuple[int, IntArray]:
    graph = sparse.coo_array((np.ones(len(links), dtype=bool), links.T), shape=(size, size))
    count, labels = connected_components(graph, directed=False)
    return int(count), labels
