"""Sparse matrices stored as dense vertical blocks on a graph of footprint nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.kernels.compiler import Library, load_template
from cryofem.meshes.columns import Distribution, Nodes


@dataclass(frozen=True)
class Layout:
    """The unknowns of one column: `width` at each level, `degree` + 1 levels in each layer.

    A field that is uniform along the column has degree 0, and all its layers coincide.
    """

    layers: int
    degree: int
    width: int

    @property
    def step(self) -> int:
        return (self.degree or self.layers == 1) * self.width

    @property
    def per_layer(self) -> int:
        return (self.degree + 1) * self.width

    @property
    def size(self) -> int:
        return (self.layers - 1) * self.step + self.per_layer

    @property
    def indices(self) -> IntArray:
        """Place in the column of each layer's unknowns, shape (layers, per layer)."""
        return np.arange(self.layers)[:, None] * self.step + np.arange(self.per_layer)


@dataclass(frozen=True)
class ColumnGraph:
    """Links from each owned row node to local column nodes, in compressed rows."""

    rows: Distribution
    columns: Distribution
    starts: IntArray
    neighbours: IntArray

    @classmethod
    def from_pairs(
        cls, rows: Distribution, columns: Distribution, row: IntArray, column: IntArray
    ) -> tuple[Self, IntArray]:
        """The graph of these pairs of local nodes, and the link that each pair became."""
        keys, links = np.unique((row.astype(np.int64) << 32) + column, return_inverse=True)
        starts = np.searchsorted(keys >> 32, np.arange(rows.owned + 1))
        neighbours = keys & 0xFFFFFFFF
        return cls(rows, columns, starts.astype(np.int32), neighbours.astype(np.int32)), links

    @classmethod
    def of_cells(
        cls, rows: Nodes, columns: Nodes, cells: BoolArray | None = None
    ) -> tuple[Self, IntArray]:
        """The graph of nodes that share one of the cells, and each cell's links; else -1."""
        row, column = np.broadcast_arrays(rows.cell_nodes[:, :, None], columns.cell_nodes[:, None])
        is_owned = row < rows.owned
        if cells is not None:
            is_owned &= cells[:, None, None]
        graph, owned_links = cls.from_pairs(
            rows.distribution, columns.distribution, row[is_owned], column[is_owned]
        )
        links = np.full(row.shape, -1, dtype=np.int32)
        links[is_owned] = owned_links
        return graph, links

    def links_of(self, rows: IntArray, columns: IntArray) -> IntArray:
        """Between these local nodes, which it must join."""
        keys = (self.link_rows << 32) + self.neighbours
        return np.searchsorted(keys, (rows.astype(np.int64) << 32) + columns)

    @cached_property
    def link_rows(self) -> IntArray:
        return np.repeat(np.arange(self.rows.owned), np.diff(self.starts))

    @cached_property
    def diagonal(self) -> IntArray:
        """The link from each node to itself."""
        return np.flatnonzero(self.link_rows == self.neighbours).astype(np.int32)


class ColumnMatrix:
    """This rank's rows. Vectors have shape (nodes, column size).

    Attributes:
        blocks: Shape (links, layers, columns in a layer, rows in a layer).
    """

    def __init__(
        self,
        graph: ColumnGraph,
        row_layout: Layout,
        column_layout: Layout,
        blocks: FloatArray | None = None,
    ) -> None:
        self.graph, self.row_layout, self.column_layout = graph, row_layout, column_layout
        rows, columns = row_layout.per_layer, column_layout.per_layer
        shape = len(graph.neighbours), row_layout.layers, columns, rows
        self.blocks = np.zeros(shape) if blocks is None else blocks
        self.structure = (graph.rows.owned, row_layout.layers, graph.starts, graph.neighbours)

    @cached_property
    def library(self) -> Library:
        """Its first use is collective."""
        return load_template(
            self.graph.rows.comm,
            "columns.c",
            ROWS=self.row_layout.per_layer,
            COLUMNS=self.column_layout.per_layer,
            ROW_STEP=self.row_layout.step,
            COLUMN_STEP=self.column_layout.step,
        )

    def multiply_add(self, x: FloatArray, y: FloatArray, factor: float = 1.0) -> None:
        """Y += factor A x, where x includes its ghosts."""
        self.library("multiply", *self.structure, self.blocks, self.graph.starts, factor, x, y)

    def constrain(self, rows: BoolArray, columns: BoolArray) -> None:
        """Zero the marked rows and columns, diagonal included."""
        library = self.library
        if rows.any() or columns.any():
            library("constrain", *self.structure, self.blocks, rows, columns)

    def diagonal(self) -> FloatArray:
        result = np.zeros((self.graph.rows.owned, self.row_layout.size))
        entries = np.einsum("nlii->lni", self.blocks.take(self.graph.diagonal, axis=0))
        for indices, values in zip(self.row_layout.indices, entries, strict=True):
            result[:, indices[0] : indices[-1] + 1] += values
        return result

    def entry_numbers(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From numbers of shape (nodes, column size), those of each entry's row and column.

        They broadcast to the shape of `blocks`. Entries that coincide add up.
        """
        return (
            rows[self.graph.link_rows][:, self.row_layout.indices][:, :, None, :],
            columns[self.graph.neighbours][:, self.column_layout.indices][:, :, :, None],
        )


class ColumnSmoother:
    """Gauss-Seidel on a square column matrix, solving whole columns. Empty rows solve to 0."""

    def __init__(self, matrix: ColumnMatrix) -> None:
        self._matrix = matrix
        graph, layout = matrix.graph, matrix.row_layout
        self._factors = np.zeros((graph.rows.owned, layout.size, 2 * layout.per_layer - 1))
        self._arguments = (*matrix.structure, matrix.blocks, graph.diagonal, self._factors)
        self._after_diagonal = graph.diagonal + np.int32(1)

    def factorise(self) -> None:
        self._matrix.library("factorise", *self._arguments)

    def forwards(self, b: FloatArray) -> FloatArray:
        """One sweep from zero. The result includes its ghosts."""
        nodes = self._matrix.graph.columns
        x = np.zeros((nodes.size, b.shape[1]))
        self._matrix.library("sweep", *self._arguments, 0, b, x)
        nodes.update_ghosts(x)
        return x

    def residual_after_forwards(self, x: FloatArray) -> FloatArray:
        """B − A x for x = forwards(b): the links that the sweep did not see."""
        matrix = self._matrix
        residual = np.zeros((matrix.graph.rows.owned, x.shape[1]))
        arguments = (matrix.blocks, self._after_diagonal, -1.0, x, residual)
        matrix.library("multiply", *matrix.structure, *arguments)
        return residual

    def backwards(self, b: FloatArray, x: FloatArray) -> None:
        """One sweep in place. The ghosts of x are left stale."""
        self._matrix.graph.columns.update_ghosts(x)
        self._matrix.library("sweep", *self._arguments, 1, b, x)
