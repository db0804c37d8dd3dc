"""Multigrid that smooths along columns and coarsens across them."""

from abc import ABC, abstractmethod

from cryofem.base import FloatArray
from cryofem.kernels import ColumnMatrix, ColumnSmoother, IncompleteFactors
from cryofem.solvers.coarsening import Transfer, coarsenings
from cryofem.solvers.krylov import Krylov
from cryofem.solvers.sparse import SparseMatrix
from cryofem.solvers.subsets import Subset

_COARSEST_UNKNOWNS = 600
_COARSEST_SOLVER = {"ksp_type": "preonly", "pc_type": "redundant"}


class _Multigrid[S: (ColumnSmoother, IncompleteFactors)](ABC):
    _smoother: type[S]

    def __init__(self, matrix: ColumnMatrix, nodes: Subset) -> None:
        self._levels: list[tuple[ColumnMatrix, S, Transfer]] = []
        for coarsening in coarsenings(nodes, _COARSEST_UNKNOWNS // matrix.row_layout.size):
            transfer = Transfer(matrix, coarsening)
            self._levels.append((matrix, self._smoother(matrix), transfer))
            matrix = transfer.coarse
        self._coarsest = SparseMatrix(matrix)
        self._direct = Krylov(self._coarsest.matrix, _COARSEST_SOLVER)

    def update(self) -> None:
        """Follow new entries of the matrix."""
        for _, smoother, transfer in self._levels:
            smoother.factorise()
            transfer.coarsen_matrix()
        self._coarsest.update()

    def cycle(self, b: FloatArray, level: int = 0) -> FloatArray:
        if level == len(self._levels):
            return self._direct.solve(b.ravel()).reshape(b.shape)
        return self._on_level(b, level)

    @abstractmethod
    def _on_level(self, b: FloatArray, level: int) -> FloatArray: ...


class ColumnMultigrid(_Multigrid[ColumnSmoother]):
    """One cycle approximates the inverse of a positive column matrix.

    Solving whole columns deals with flat cells, and the coarser footprints with narrow cells and
    with sliding, so the cycle works at any aspect ratio.
    """

    _smoother = ColumnSmoother

    def _on_level(self, b: FloatArray, level: int) -> FloatArray:
        _, smoother, transfer = self._levels[level]
        x = smoother.forwards(b)
        residual = transfer.restrict(smoother.residual_after_forwards(x))
        x[: len(b)] += transfer.interpolate(self.cycle(residual, level + 1))
        smoother.backwards(b, x)
        return x[: len(b)]


class FootprintMultigrid(_Multigrid[IncompleteFactors]):
    """Likewise for a depth-mean velocity and a thickness together.

    Their coupling joins neighbours and not a node to itself, so the smoother must eliminate.
    """

    _smoother = IncompleteFactors

    def _on_level(self, b: FloatArray, level: int) -> FloatArray:
        matrix, factors, transfer = self._levels[level]
        x = transfer.interpolate(self.cycle(transfer.restrict(b), level + 1))
        residual = b.copy()
        matrix.multiply_add(matrix.graph.columns.with_ghosts(x), residual, -1.0)
        return x + factors.solve(residual)
