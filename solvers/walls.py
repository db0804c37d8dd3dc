"""The condition u · n = 0 at nodes whose normal n lies along neither axis."""

from collections.abc import Mapping, Sequence

import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray, IntArray
from cryofem.kernels import ColumnMatrix


class Walls:
    """With P = I − n nᵀ, the equations A u = b become (P A P + d n nᵀ) u = P b.

    That is as exact as fixing a component, and leaves the axes as the multigrid expects them.

    Attributes:
        normals: Horizontal unit vectors at the velocity's nodes; zero away from a wall.
    """

    def __init__(self, normals: FloatArray) -> None:
        self.normals, self._is_wall = normals, normals.any(axis=1)

    def project(self, values: FloatArray) -> None:
        """Apply P to velocities or forces of shape (first nodes, levels, components)."""
        nodes = np.flatnonzero(self._is_wall[: len(values)])
        values[nodes] = values[nodes] @ self._projectors(nodes, values.shape[2])

    def constrain(
        self, blocks: Mapping[tuple[int, int], ColumnMatrix], unknowns: Sequence[fem.Function]
    ) -> None:
        """In freshly assembled blocks. Every unknown that is a vector is a velocity."""
        widths = [unknown.function_space.width if unknown.ufl_shape else 0 for unknown in unknowns]
        for (i, j), matrix in blocks.items():
            graph = matrix.graph
            if i == j and widths[i]:
                diagonal = graph.diagonal[self._is_wall[graph.neighbours[graph.diagonal]]]
                entries = np.einsum("nlii->nli", matrix.blocks[diagonal])
            if widths[i]:
                self._project_entries(matrix.blocks, graph.link_rows, widths[i])
            if widths[j]:
                self._project_entries(matrix.blocks.swapaxes(2, 3), graph.neighbours, widths[j])
            if i == j and widths[i]:
                width, levels = widths[i], entries.shape[2] // widths[i]
                across = np.eye(width) - self._projectors(graph.neighbours[diagonal], width)
                sizes = np.abs(entries.reshape(*entries.shape[:2], levels, width)[..., :2])
                added = np.einsum("nlk,km,nab->nlkamb", sizes.mean(axis=3), np.eye(levels), across)
                matrix.blocks[diagonal] += added.reshape(len(diagonal), *matrix.blocks.shape[1:])

    def _project_entries(self, blocks: FloatArray, nodes: IntArray, width: int) -> None:
        """Along the last axis, which belongs to each link's node in `nodes`."""
        links = np.flatnonzero(self._is_wall[nodes])
        entries = blocks[links].reshape(len(links), int(np.prod(blocks.shape[1:])) // width, width)
        projected = entries @ self._projectors(nodes[links], width)
        blocks[links] = projected.reshape(len(links), *blocks.shape[1:])

    def _projectors(self, nodes: IntArray, width: int) -> FloatArray:
        normals = np.pad(self.normals[nodes], [(0, 0), (0, width - 2)])
        return np.asarray(np.eye(width) - normals[:, :, None] * normals[:, None])
