"""The cells on which the flow is solved, and the fronts where they end."""

from functools import cached_property

import numpy as np

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.meshes.columns import ColumnMesh, Nodes


class Body:
    """Bare land belongs to it, under the mesh's film of ice. Open water and icebergs do not.

    Attributes:
        cells: For each local cell, whether it is in the body.
        is_whole, is_empty: Whether all cells are, or none, on every rank.
    """

    def __init__(self, mesh: ColumnMesh, cells: BoolArray) -> None:
        self._mesh, self.cells, vertices = mesh, cells, mesh.nodes(1)
        self.is_whole, self.is_empty = not vertices.anywhere(~cells), not vertices.anywhere(cells)
        self._nodes: dict[Nodes, BoolArray] = {}

    @property
    def vertices(self) -> BoolArray:
        return self.nodes(self._mesh.nodes(1))

    def nodes(self, nodes: Nodes) -> BoolArray:
        if nodes not in self._nodes:
            self._nodes[nodes] = nodes.in_cells(self.cells)
        return self._nodes[nodes]

    @cached_property
    def at_front(self) -> BoolArray:
        """Its vertices that also lie in a cell outside it."""
        return self.vertices & self._mesh.nodes(1).in_cells(~self.cells)

    @cached_property
    def fronts(self) -> BoolArray:
        """For each local cell and facet, whether the body ends there within the mesh."""
        if self.is_whole:
            return np.zeros_like(self._mesh.nodes(1).cell_nodes, dtype=bool)
        nodes, facets = facet_nodes(self._mesh)
        return self.cells[:, None] & nodes.in_cells(~self.cells)[facets]

    def spread_outwards(self, nodes: Nodes, values: FloatArray) -> None:
        """Give the nodes of the cells beyond the fronts the rows of the nodes behind them."""
        if not self.is_whole:
            near = self.vertices[self._mesh.nodes(1).cell_nodes].any(axis=1)
            values[~self.nodes(nodes)] = 0
            Body(self._mesh, near).carry_over(nodes, values, self.nodes(nodes))

    def carry_over(self, nodes: Nodes, values: FloatArray, held: BoolArray) -> None:
        """Clear a row for each node outside. Fill empty rows inside, unless `held`, from around."""
        is_inside = self.nodes(nodes)
        values[~is_inside] = 0
        while nodes.anywhere(wanted := is_inside & ~held & ~(is_known := values.any(axis=1))):
            rows = nodes.cell_nodes[self.cells & wanted[nodes.cell_nodes].any(axis=1)]
            sums = np.zeros((nodes.size, values.shape[1] + 1))
            in_cells = np.column_stack([values[rows].sum(axis=1), is_known[rows].sum(axis=1)])
            np.add.at(sums, rows, in_cells[:, None])
            nodes.distribution.update_ghosts(sums)
            wanted &= sums[:, :-1].any(axis=1)
            if not nodes.anywhere(wanted):
                return
            values[wanted] = sums[wanted, :-1] / sums[wanted, -1:]


def facet_nodes(mesh: ColumnMesh) -> tuple[Nodes, IntArray]:
    """Nodes of which each facet has one to itself, and that of each local cell and facet."""
    nodes = mesh.nodes(mesh.dimension)
    return nodes, nodes.cell_nodes[:, -(mesh.dimension + 1) :]
