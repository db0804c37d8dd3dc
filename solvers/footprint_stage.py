"""The part of the preconditioner that finds the depth-mean velocity and the thickness."""

from collections.abc import Sequence

import numpy as np

from cryofem.base import FloatArray, IntArray
from cryofem.kernels import ColumnGraph, ColumnMatrix, Layout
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
        layout = Layout(1, 0, nodes.dimension + has_thickness)
        self._matrix = ColumnMatrix(ColumnGraph.of_cells(nodes, nodes)[0], layout, layout)
        self._multigrid = FootprintMultigrid(self._matrix, Subset(nodes))

    def lay_out(self, pieces: Sequence[Piece]) -> None:
        self._pieces, graph = [], self._matrix.graph
        for extract, factor in pieces:
            rows, row_part = self._side(extract.row_nodes, extract.matrix.row_layout)
            columns, column_part = self._side(extract.column_nodes, extract.matrix.column_layout)
            links = graph.links_of(rows, columns)
            is_all = np.array_equal(links, np.arange(len(graph.neighbours)))
            place = slice(None) if is_all else links, slice(None), column_part, row_part
            self._pieces.append((extract.matrix, factor, place))

    def update(self) -> None:
        """After the pieces."""
        blocks = self._matrix.blocks
        blocks.fill(0)
        for matrix, factor, place in self._pieces:
            blocks[place] += matrix.blocks if factor == 1 else factor * matrix.blocks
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

    def _side(self, numbers: IntArray, layout: Layout) -> tuple[IntArray, slice]:
        dimension = self._nodes.dimension
        if layout.size == dimension:
            return numbers, slice(dimension)
        return self._at_vertices[numbers], slice(dimension, None)
