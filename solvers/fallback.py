"""A direct solve for a map-plane model, where the multigrid fails on extreme contrasts."""

from contextlib import suppress

from cryofem.base import FloatArray, SolverError
from cryofem.solvers.assembled import AssembledSolver
from cryofem.solvers.footprint_stage import FootprintStage
from cryofem.solvers.iterative import IterativeSolver
from cryofem.solvers.numbering import Blocks
from cryofem.solvers.problem import EVERYWHERE, Problem

_MOST_ITERATIONS = 100  # which take about as long as a factorisation
_STRICTNESS = 0.3  # with a thickness, whose Jacobian costs many Krylov iterations


class IterativeOrDirect:
    """Each new matrix is first tried with GMRES."""

    def __init__(self, problem: Problem, blocks: Blocks, footprint: FootprintStage | None) -> None:
        self._problem, self._blocks = problem, blocks
        options = {"ksp_max_it": _MOST_ITERATIONS}
        self._iterative = IterativeSolver(problem, EVERYWHERE, blocks, None, footprint, options)
        self._strictness = 1.0 if footprint is None else _STRICTNESS
        self._direct: AssembledSolver | None = None

    def update(self) -> None:
        self._direct = None
        self._iterative.update()

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        if self._direct is None:
            with suppress(SolverError):
                return self._iterative.solve(right_side, self._strictness * tolerance)
            self._direct = AssembledSolver(self._problem, self._blocks, {})
            self._direct.update()
        return self._direct.solve(right_side, tolerance)
