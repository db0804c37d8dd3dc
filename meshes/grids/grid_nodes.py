"""The nodes of continuous Q1 or Q2 elements on a strip of the grid."""

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.meshes.grids.quad_grid import QuadGrid


def tensor_grid(axis: FloatArray) -> FloatArray:
    """Points (ξ, η) of the reference square, with ξ varying fastest."""
    return np.column_stack([np.tile(axis, len(axis)), np.repeat(axis, len(axis))])


class GridNodes:
    """Nodal arrays have shape (node rows, node columns, ...). Neighbouring strips share a row.

    Attributes:
        reference: A cell's nodes on the reference square.
        ids, owned: The number of each node row in the whole grid, and how many are this rank's.
        scales: The map's, at the nodes.
    """

    def __init__(self, grid: QuadGrid, degree: int) -> None:
        self.grid, self.degree = grid, degree
        rows, columns = grid.local_shape
        self.shape = degree * rows + 1, degree * columns + 1
        self.reference = tensor_grid(np.linspace(0, 1, degree + 1))
        self.ids = degree * grid.rows.start + np.arange(self.shape[0])
        self.owned = self.shape[0] - (grid.rows.stop < grid.shape[0])
        self._places = [
            (slice(j, j + degree * rows, degree), slice(i, i + degree * columns, degree))
            for j, i in np.ndindex(degree + 1, degree + 1)
        ]
        self._is_sea = grid.is_sea[grid.rows, :, None]
        self.points = np.empty((2, *self.shape))
        for place, reference in zip(self._places, self.reference, strict=True):
            self.points[:, *place] = np.moveaxis(grid.points(reference[None])[:, :, 0], -1, 0)

        self.scales = grid.scales(np.moveaxis(self.points, 0, -1))

        ones = np.ones((rows, columns, len(self.reference)))
        sea_cells = self.sum(ones * self._is_sea)
        self._per_sea_cell = 1 / np.maximum(sea_cells, 1)
        on_edge = [np.where(np.arange(size) % degree == 0, 2, 1) for size in self.shape]
        self.is_free: BoolArray = sea_cells == np.outer(*on_edge)

    def in_cells(self, values: FloatArray) -> FloatArray:
        """Shape (rows, columns, cell nodes)."""
        return np.stack([values[place] for place in self._places], axis=-1)

    def sum(self, cell_values: FloatArray) -> FloatArray:
        """Add up values of shape (rows, columns, cell nodes) at the nodes, across all seams."""
        total = np.zeros(self.shape)
        for node, place in enumerate(self._places):
            total[place] += cell_values[..., node]
        return self.join(total)

    def join(self, total: FloatArray) -> FloatArray:
        """Add to this strip's sums at the nodes, in place, those from across its seams."""
        if self.grid.periodic_x:
            total[:, 0] = total[:, -1] = total[:, 0] + total[:, -1]
        below, above = np.zeros((2, self.shape[1]))
        self.grid.exchange(total[0], total[-1], below, above)
        total[0] += below
        total[-1] += above
        return total

    def average(self, cell_values: FloatArray) -> FloatArray:
        """The mean over the sea cells around each node."""
        return self.sum(cell_values * self._is_sea) * self._per_sea_cell

    def make_periodic(self, values: FloatArray) -> None:
        """Give the last column and row of a periodic grid the values of the first."""
        grid = self.grid
        if grid.periodic_x:
            values[..., -1] = values[..., 0]
        if grid.periodic_y:
            first = np.ascontiguousarray(values[..., 0, :])
            above = np.empty_like(first)
            grid.exchange(first, first, np.empty_like(first), above)
            values[..., -1, :] = above
