"""The incomplete LU factors of a matrix whose blocks are dense."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.kernels.column_matrix import ColumnMatrix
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
