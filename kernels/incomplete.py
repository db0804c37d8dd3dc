"""A matrix whose blocks are dense, and its incomplete LU factors."""

import numpy as np

from cryofem.base import FloatArray, IntArray
from cryofem.kernels.column_matrix import ColumnGraph, ColumnMatrix, Layout
from cryofem.kernels.compiler import load_template


class IncompleteFactors:
    """Without fill, and without the links between ranks. Empty rows solve to 0."""

    def __init__(self, matrix: ColumnMatrix) -> None:
        graph, self._matrix = matrix.graph, matrix
        self._library = load_template(graph.rows.comm, "incomplete.c", SIZE=matrix.row_layout.size)
        self._factors = np.zeros(matrix.blocks.shape)
        self._arguments = graph.rows.owned, graph.starts, graph.neighbours, graph.diagonal

    def factorise(self) -> None:
        self._library("factorise", *self._arguments, self._matrix.blocks, self._factors)

    def solve(self, values: FloatArray) -> FloatArray:
        """In place."""
        self._library("solve", *self._arguments, self._factors, values)
        return values


class DenseBlocks(ColumnMatrix):
    """A square matrix with one block for each link, to which smaller ones can be added."""

    def __init__(self, graph: ColumnGraph, size: int) -> None:
        super().__init__(graph, Layout(1, 0, size), Layout(1, 0, size))
        self._adding = load_template(graph.rows.comm, "incomplete.c", SIZE=size)

    def add(
        self, blocks: FloatArray, factor: float, links: IntArray, corner: tuple[int, int]
    ) -> None:
        """To those of these links, from this column and row on."""
        self._adding(
            "add_blocks", len(links), links, *blocks.shape[2:], *corner, factor, blocks, self.blocks
        )
