"""Column matrices as PETSc matrices."""

from collections.abc import Sequence

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from cryofem.base import IntArray
from cryofem.kernels import ColumnMatrix

type Entries = Sequence[tuple[IntArray, IntArray]]
"""Pairs of row and column numbers that broadcast against each other."""


def coordinate_matrix(comm: MPI.Comm, own: IntArray, entries: Entries) -> PETSc.Mat:
    """For ``setValuesCOO``: the diagonal of the `own` rows, then the entries that are not at -1."""
    owned, pairs = len(own), [np.broadcast_arrays(*pair) for pair in [(own, own), *entries]]
    rows, columns = (
        np.concatenate([part.astype(PETSc.IntType, order="C").ravel() for part in side])
        for side in zip(*pairs, strict=True)
    )
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(((owned, None), (owned, None)))
    matrix.setType("aij")
    matrix.setPreallocationCOO(rows, columns)
    return matrix


class SparseMatrix:
    """A copy of a square column matrix.

    Attributes:
        matrix: Refilled by `update`.
    """

    def __init__(self, source: ColumnMatrix) -> None:
        self._source = source
        nodes, size = source.graph.rows, source.row_layout.size
        numbers = nodes.numbers[:, None] * size + np.arange(size)
        entries = [source.entry_numbers(numbers, numbers)]
        self.matrix = coordinate_matrix(nodes.comm, numbers[: nodes.owned].ravel(), entries)

    def update(self) -> None:
        """Empty rows get a unit diagonal.

        The others get a trace more, since coarse columns that share a sliver of ice are dependent.
        """
        diagonal = self._source.diagonal().ravel()
        added = np.where(diagonal == 0, 1, 1e-12 * diagonal)
        self.matrix.setValuesCOO(np.concatenate([added, self._source.blocks.ravel()]))
