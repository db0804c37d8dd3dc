"""How the kernels hold the grid's cells and nodes, several columns at a time."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.kernels import LANES, aligned_zeros
from cryofem.meshes.grids import QuadGrid

BLOCK = 8


def blocks(grid: QuadGrid) -> int:
    return -(-grid.shape[1] // BLOCK)


def batches(grid: QuadGrid) -> int:
    return -(-grid.shape[1] // LANES)


def pitch(grid: QuadGrid) -> int:
    """The length of a stored row of cells, with room for a neighbour on each side."""
    return BLOCK * (blocks(grid) + 1)


def cell_constants(grid: QuadGrid, values: FloatArray) -> FloatArray:
    """From (rows, columns, values) to (rows, batches, values, lanes); one batch if uniform."""
    padding = (0, 0), (0, -values.shape[1] % LANES), (0, 0)
    padded = np.pad(values, padding, mode="edge").reshape(len(values), -1, LANES, values.shape[2])
    needed = padded.swapaxes(2, 3)[: 1 if grid.is_uniform else None]
    aligned = aligned_zeros(*needed.shape)
    aligned[:] = needed
    return aligned


def nodal_array(grid: QuadGrid, degree: int, *leading: int) -> FloatArray:
    """Zeros of shape (*leading, node rows, degree, pitch): each node of a cell has its own line."""
    return aligned_zeros(*leading, degree * grid.local_shape[0] + 1, degree, pitch(grid))


def load_stress(grid: QuadGrid, stress: FloatArray) -> FloatArray:
    """From (rows, blocks, 3, points, 8 cells) to (3, rows, columns, points)."""
    by_cell = stress.transpose(2, 0, 1, 4, 3)
    return by_cell.reshape(3, len(stress), -1, stress.shape[3])[:, :, : grid.shape[1]]


def store_stress(stress: FloatArray, values: FloatArray) -> None:
    """The inverse of `load_stress`."""
    padded = np.pad(values, ((0, 0), (0, 0), (0, -values.shape[2] % BLOCK), (0, 0)))
    stress[:] = padded.reshape(3, len(stress), -1, BLOCK, stress.shape[3]).transpose(1, 2, 0, 4, 3)


def store_nodal(lines: FloatArray, values: FloatArray) -> None:
    """Fill a `nodal_array` from values of shape (..., node rows, node columns)."""
    degree = lines.shape[-2]
    for line in range(degree):
        part = values[..., line::degree]
        lines[..., line, : part.shape[-1]] = part


def load_nodal(grid: QuadGrid, lines: FloatArray) -> FloatArray:
    """The inverse of `store_nodal`."""
    columns = lines.shape[-2] * grid.shape[1] + 1
    return lines.swapaxes(-1, -2).reshape(*lines.shape[:-2], -1)[..., :columns]
