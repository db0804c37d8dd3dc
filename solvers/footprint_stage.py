"""The part of the preconditioner that finds the depth-mean velocity and the thickness."""

from collections.abc import Sequence

import numpy as np

from cryofem.base import FloatArray, IntArray
from cryofem.kernels import ColumnGraph, DenseBlocks, Layout
from cryofem.meshes.columns import Nodes
from cryofem.solvers.multigrid import FootprintMultigrid
from cryofem.solvers.subsets import Extract, Subset

type Piece = tuple[Extract, float]
"""A part of the Jacobian for those two, and its factor. A scalar side is the thickness."""


class FootprintStage:
    """The Jacobian for ice that keeps its profiles and floats by its weight: a shallow shelf.

    It stands for the Schur complement of the thickness, and of the ice beyond the Stokes columns.
    The thickness has a place at every node of the velocity, and an equation at the vertices.
    """

    def __init__(self, nodes: Nodes, vertices: Nodes, *, has_thickness: bool) -> None:
        self._nodes, self._at_vertices = nodes, nodes.at_vertices(vertices)
        self._own_vertices = (
            slice(None) if nodes is vertices else self._at_vertices[: vertices.owned]
        )
        graph = ColumnGraph.of_cells(nodes, nodes)[0]
        self._matrix = DenseBlocks(graph, nodes.dimension + has_thickness)
        self._multigrid = FootprintMultigrid(self._matrix, Subset(nodes))

    def lay_out(self, pieces: Sequence[Piece]) -> None:
        self._pieces, graph = [], self._matrix.graph
        for extract, factor in pieces:
            rows, row_part = self._side(extract.row_nodes, extract.matrix.row_layout)
            columns, column_part = self._side(extract.column_nodes, extract.matrix.column_layout)
            place = graph.links_of(rows, columns), (column_part, row_part)
            self._pieces.append((extract.matrix, factor, place))

    def update(self) -> None:
        """After the pieces."""
        self._matrix.blocks.fill(0)
        for matrix, factor, place in self._pieces:
            self._matrix.add(matrix.blocks, factor, *place)
        self._multigrid.update()

    def velocity_diagonal(self) -> FloatArray:
        return self._matrix.diagonal()[:, : self._nodes.dimension]

    def solve(self, force: FloatArray, supply: FloatArray | None) -> tuple[FloatArray, FloatArray]:
        """The two at the owned nodes and vertices."""
        right_side, dimension = np.zeros((len(force), self._matrix.row_layout.size)), force.shape[1]
        right_side[:, :dimension] = force
        if supply is not None:
            right_side[self._own_vertices, dimension:] = supply
        solution = self._multigrid.cycle(right_side)
        return solution[:, :dimension], solution[self._own_vertices, dimension:]

    def _side(self, numbers: IntArray, layout: Layout) -> tuple[IntArray, int]:
        """The nodes of a piece's rows or columns, and their first place in a block."""
        dimension = self._nodes.dimension
        if layout.size == dimension:
            return numbers, 0
        return self._at_vertices[numbers], dimension
