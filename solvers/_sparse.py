"""Blocks of column matrices as one PETSc matrix, for direct solvers and the user's own."""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from cryofem.kernels._column_matrix import ColumnMatrix
from cryofem.meshes._arrays import FloatArray, IntArray

type Blocks = Mapping[tuple[int, int], ColumnMatrix]


class SparseMatrix:
    """On each rank, the owned unknowns of field 0 are followed by those of field 1, and so on.

    Attributes:
        matrix: Refilled by `update`.
    """

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        fields = {i: (block.graph.rows, block.row_layout.size) for (i, _), block in blocks.items()}
        comm = fields[0][0].comm
        counts = np.array([np.diff(n.offsets) * size for _, (n, size) in sorted(fields.items())])
        starts = (np.cumsum(counts.T) - counts.T.ravel()).reshape(comm.size, -1)

        def global_indices(field: int) -> IntArray:
            nodes, size = fields[field]
            owner = nodes.owner_of(nodes.numbers)
            first = starts[owner, field] + (nodes.numbers - nodes.offsets[owner]) * size
            return (first[:, None] + np.arange(size)).ravel().astype(PETSc.IntType)

        owned = int(counts[:, comm.rank].sum())
        diagonal = (starts[comm.rank, 0] + np.arange(owned)).astype(PETSc.IntType)
        rows, columns = [diagonal], [diagonal]
        for (i, j), block in blocks.items():
            row, column = block.entry_indices()
            rows.append(global_indices(i)[row])
            columns.append(global_indices(j)[column])
        self._added_diagonal = np.zeros(owned)
        self.matrix = PETSc.Mat().create(comm)
        self.matrix.setSizes(((owned, None), (owned, None)))
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(np.concatenate(rows), np.concatenate(columns))

    def update(self) -> None:
        """Copy the blocks. Rows of the first field that were constrained get a unit diagonal."""
        is_empty: FloatArray = self._blocks[0, 0].diagonal().ravel() == 0
        self._added_diagonal[: len(is_empty)] = is_empty
        entries = [self._added_diagonal, *(block.blocks.ravel() for block in self._blocks.values())]
        self.matrix.setValuesCOO(np.concatenate(entries))
