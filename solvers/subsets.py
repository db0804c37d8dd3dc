"""Some of the nodes, and the parts of column matrices that join such subsets."""

import numpy as np

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.kernels import ColumnGraph, ColumnMatrix, Layout
from cryofem.meshes.columns import Distribution, Nodes


class Subset:
    """The nodes of some local cells, or all, in their own order.

    Attributes:
        local, own: Its nodes among all local ones, and among all owned ones.
        place: The place in it of each local node, or -1.
        by_number: For every node of every rank, whether it is in the subset.
    """

    def __init__(self, nodes: Nodes, cells: BoolArray | None = None) -> None:
        self.nodes, self.distribution = nodes, nodes.distribution
        self.local: IntArray | slice = slice(None)
        self.own: IntArray | slice = slice(nodes.owned)
        self.place, self.by_number = np.arange(nodes.size), np.ones(self.distribution.total, bool)
        if cells is not None:
            marks = nodes.in_cells(cells)
            self.local, self.own = np.flatnonzero(marks), np.flatnonzero(marks[: nodes.owned])
            self.place = np.where(marks, np.cumsum(marks) - 1, -1)
            by_rank = nodes.comm.allgather(marks[: nodes.owned])
            self.by_number = np.concatenate(by_rank)
            numbers = (np.cumsum(self.by_number) - 1)[nodes.distribution.numbers[marks]]
            self.distribution = Distribution(nodes.comm, np.array([*map(sum, by_rank)]), numbers)


class Extract:
    """The links of a matrix between two subsets, perhaps for depth-mean velocities.

    Args:
        within: The links to choose from.
        by_mean: Whether its rows, and its columns, are to stand for the depth-mean velocity.

    Attributes:
        matrix: Shares the source's blocks if it can. Otherwise `update` refills it.
    """

    def __init__(
        self,
        source: ColumnMatrix,
        rows: Subset,
        columns: Subset,
        within: BoolArray | bool = True,
        by_mean: tuple[bool, bool] = (False, False),
    ) -> None:
        self._source, self._by_mean, graph = source, by_mean, source.graph
        row, column = rows.place[graph.link_rows], columns.place[graph.neighbours]
        is_kept = (row >= 0) & (column >= 0) & within
        self._links = slice(None) if is_kept.all() else np.flatnonzero(is_kept)
        self.row_nodes, self.column_nodes = (
            graph.link_rows[self._links],
            graph.neighbours[self._links],
        )
        starts = np.searchsorted(row[self._links], np.arange(rows.distribution.owned + 1))
        ends = (numbers.astype(np.int32) for numbers in (starts, column[self._links]))
        shapes = [
            (0, rows.nodes.dimension) if is_mean else (layout.degree, layout.width)
            for layout, is_mean in zip(
                (source.row_layout, source.column_layout), by_mean, strict=True
            )
        ]
        layers = source.row_layout.layers if any(degree for degree, _ in shapes) else 1
        self._is_shared = isinstance(self._links, slice) and not any(by_mean)
        self.matrix = ColumnMatrix(
            ColumnGraph(rows.distribution, columns.distribution, *ends),
            Layout(layers, *shapes[0]),
            Layout(layers, *shapes[1]),
            source.blocks if self._is_shared else None,
        )

    def update(self, spread: FloatArray) -> None:
        """`spread` gives each node's column for a unit mean: shape (nodes, column size, means)."""
        if self._is_shared:
            return
        source = self._source
        blocks = source.blocks[self._links]
        if self._by_mean[1]:
            right = spread[:, source.column_layout.indices].swapaxes(2, 3).copy()
            blocks = right.take(self.column_nodes, axis=0) @ blocks
        if self._by_mean[0]:
            blocks = blocks @ spread[:, source.row_layout.indices].take(self.row_nodes, axis=0)
        is_summed = blocks.shape[1] > self.matrix.row_layout.layers
        self.matrix.blocks[:] = blocks.sum(axis=1, keepdims=True) if is_summed else blocks
