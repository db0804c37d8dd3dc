"""Rows of the grid as a DOLFINx mesh, on which forms are written."""

from typing import Any

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray


def dolfinx_mesh(corners: FloatArray) -> Any:
    """On this rank alone, from corners of shape (rows + 1, columns + 1, 2).

    Its cells' `original_cell_index` counts them row by row, and their ξ runs along the rows.
    """
    import basix.ufl
    from dolfinx.mesh import create_mesh

    ids = np.arange(corners[..., 0].size, dtype=np.int64).reshape(corners.shape[:2])
    cells = np.stack([ids[:-1, :-1], ids[:-1, 1:], ids[1:, :-1], ids[1:, 1:]], axis=-1)
    element = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,))
    return create_mesh(MPI.COMM_SELF, cells.reshape(-1, 4), element, corners.reshape(-1, 2))
