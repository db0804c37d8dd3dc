"""Multigrid that smooths along columns and coarsens across them."""

from cryofem.base import FloatArray
from cryofem.kernels import ColumnMatrix, ColumnSmoother
from cryofem.meshes.columns import Nodes
from cryofem.solvers.coarsening import Transfer, coarsenings
from cryofem.solvers.krylov import Krylov
from cryofem.solvers.sparse import SparseMatrix

_COARSEST_UNKNOWNS = 600
_COARSEST_SOLVER = {"ksp_type": "preonly", "pc_type": "redundant"}


class ColumnMultigrid:
    """One cycle approximates the inverse of a positive column matrix.

    Solving whole columns deals with flat cells, and the coarser footprints with narrow cells and
    with sliding, so the cycle works at any aspect ratio.
    """

    def __init__(self, matrix: ColumnMatrix, nodes: Nodes) -> None:
        self._levels: list[tuple[ColumnSmoother, Transfer]] = []
        for coarsening in coarsenings(nodes, _COARSEST_UNKNOWNS // matrix.row_layout.size):
            transfer = Transfer(matrix, coarsening)
            self._levels.append((ColumnSmoother(matrix), transfer))
            matrix = transfer.coarse
        self._coarsest = SparseMatrix(matrix)
        self._direct = Krylov(self._coarsest.matrix, _COARSEST_SOLVER)

    def update(self) -> None:
        """Follow new entries of the matrix."""
        for smoother, transfer in self._levels:
            smoother.factorise()
            transfer.coarsen_matrix()
        self._coarsest.update()

    def cycle(self, b: FloatArray, level: int = 0) -> FloatArray:
        if level == len(self._levels):
            return self._direct.solve(b.ravel()).reshape(b.shape)
        smoother, transfer = self._levels[level]
        x = smoother.forwards(b)
        residual = transfer.restrict(smoother.residual_after_forwards(x))
        x[: len(b)] += transfer.interpolate(self.cycle(residual, level + 1))
        smoother.backwards(b, x)
        return x[: len(b)]
