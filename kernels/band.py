"""Blocks of column matrices, gathered into a banded matrix and solved directly."""

from collections.abc import Sequence

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, IntArray, SolverError
from cryofem.kernels.compiler import aligned_zeros, load_template


class Band:
    """Every rank gets the whole matrix.

    Args:
        entries: For each block, what `ColumnMatrix.entry_numbers` gives; -1 leaves an entry out.
    """

    def __init__(
        self, comm: MPI.Comm, size: int, entries: Sequence[tuple[IntArray, IntArray]]
    ) -> None:
        self._comm, self._library = comm, load_template(comm, "band.c")
        self._entries = [
            (
                rows[..., 0, 0].size,
                rows.shape[3],
                columns.shape[2],
                *(np.ascontiguousarray(n, dtype=np.int32) for n in (rows, columns)),
            )
            for rows, columns in entries
        ]
        diagonal = np.arange(size, dtype=np.int32)
        outline = np.array([diagonal, diagonal])
        for entry in self._entries:
            self._library("outline", *entry, *outline)
        comm.Allreduce(MPI.IN_PLACE, outline, op=MPI.MAX)
        # With room for a panel, and such that a row has the same place in every column's vectors.
        self._size, self._width = size, 8 * (int((outline - diagonal).max(initial=0)) // 8 + 2)
        self._last_row, self._last_column = np.maximum.accumulate(outline[0]), outline[1]
        self._storage = aligned_zeros(size * (3 * self._width + 1))
        self._factors = self._storage, *np.zeros_like(outline)

    def factorise(self, blocks: Sequence[FloatArray]) -> None:
        """The rows are first scaled to a like size, for the pivoting."""
        sums, pairs = np.zeros(self._size), list(zip(self._entries, blocks, strict=True))
        for entry, block in pairs:
            self._library("add_magnitudes", *entry, block, sums)
        self._scale = 1 / (self._comm.allreduce(sums) + 1e-300)
        self._storage.fill(0)
        for entry, block in pairs:
            self._library("add_to_band", *entry, block, self._scale, self._width, self._storage)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, self._storage)
        outline = self._size, self._width, self._last_row, self._last_column
        if self._library("factorise", *outline, *self._factors):
            raise SolverError("the equations are singular")

    def solve(self, right_side: FloatArray) -> FloatArray:
        values = right_side * self._scale
        self._library("solve", self._size, self._width, self._last_row, *self._factors, values)
        return values
