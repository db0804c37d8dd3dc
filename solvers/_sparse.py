"""Column matrices as PETSc matrices."""

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from cryofem.kernels._column_matrix import ColumnMatrix
from cryofem.meshes._arrays import IntArray


def coordinate_matrix(comm: MPI.Comm, owned: int, rows: IntArray, columns: IntArray) -> PETSc.Mat:
    """To be filled by ``setValuesCOO``. Entries with a negative index are left out."""
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(((owned, None), (owned, None)))
    matrix.setType("aij")
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    return matrix


class SparseMatrix:
    """A copy of a square column matrix.

    Attributes:
        matrix: Refilled by `update`.
    """

    def __init__(self, source: ColumnMatrix) -> None:
        self._source = source
        nodes, size = source.graph.rows, source.row_layout.size
        numbers = (nodes.numbers[:, None] * size + np.arange(size)).ravel()
        diagonal = numbers[: nodes.owned * size]
        rows, columns = (np.r_[diagonal, numbers[local]] for local in source.entry_indices())
        self.matrix = coordinate_matrix(nodes.comm, len(diagonal), rows, columns)

    def update(self) -> None:
        """Rows that were constrained get a unit diagonal."""
        is_empty = self._source.diagonal().ravel() == 0
        self.matrix.setValuesCOO(np.concatenate([is_empty, self._source.blocks.ravel()]))
