"""Blocks of column matrices, gathered into LAPACK's storage for a banded matrix."""

from collections.abc import Sequence

from mpi4py import MPI
import numpy as np

from cryofem.kernels._compiler import load_template
from cryofem.meshes._arrays import FloatArray, IntArray


class Band:
    """Every rank gets the whole matrix.

    Args:
        entries: For each block, what `ColumnMatrix.entry_numbers` gives; -1 leaves an entry out.

    Attributes:
        width: The greatest distance of an entry from the diagonal.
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
        widths = [self._library("half_width", *entry) for entry in self._entries]
        self.width = int(comm.allreduce(max(widths), op=MPI.MAX))
        self._storage = np.zeros((size, 3 * self.width + 1))

    def fill(self, blocks: Sequence[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """The band with its rows scaled to a like size, for the pivoting; and their factors."""
        sums, pairs = np.zeros(len(self._storage)), list(zip(self._entries, blocks, strict=True))
        for entry, block in pairs:
            self._library("add_magnitudes", *entry, block, sums)
        scale = 1 / (self._comm.allreduce(sums) + 1e-300)
        self._storage.fill(0)
        for entry, block in pairs:
            self._library("add_to_band", *entry, block, scale, self.width, self._storage)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, self._storage)
        return self._storage.T, scale
