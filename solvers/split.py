"""The linear solver for a velocity and a thickness together, on a large footprint."""

from contextlib import suppress

from cryofem.base import FloatArray, SolverError
from cryofem.solvers.assembled import AssembledSolver
from cryofem.solvers.iterative import IterativeSolver
from cryofem.solvers.numbering import Blocks
from cryofem.solvers.problem import Extent, Problem

_FEWEST_NODES = 10_000
_MOST_ITERATIONS = 50  # which take about as long as a factorisation
_FIRST_PAUSE = 4


class SplitSolver:
    """GMRES, preconditioned by each unknown on its own; failing that, a direct solve.

    The iterations grow with the step's length over the time in which the surface relaxes. After a
    failure, twice as many matrices are factorised at once as after the failure before.
    """

    def __init__(self, problem: Problem, blocks: Blocks) -> None:
        self._problem, self._blocks = problem, blocks
        options = {"ksp_max_it": _MOST_ITERATIONS}
        self._iterative = IterativeSolver(problem, blocks, blocks[1, 1], options)
        self._direct: tuple[Extent, AssembledSolver] | None = None
        self._pause, self._waiting = _FIRST_PAUSE, 0

    @staticmethod
    def suits(problem: Problem) -> bool:
        nodes = problem.unknowns[0].function_space.nodes
        is_large = nodes.dimension == 2 and nodes.distribution.total >= _FEWEST_NODES
        return is_large and problem.shape is not None and len(problem.unknowns) == 2

    def update(self) -> None:
        self._waiting = max(self._waiting - 1, 0)
        if self._waiting:
            self._factorised().update()
        else:
            self._iterative.update()

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        if not self._waiting:
            with suppress(SolverError):
                solution = self._iterative.solve(right_side, tolerance)
                self._pause, self._direct = _FIRST_PAUSE, None
                return solution
            self._waiting, self._pause = self._pause, 2 * self._pause
            self._factorised().update()
        return self._factorised().solve(right_side, tolerance)

    def _factorised(self) -> AssembledSolver:
        extent = self._problem.extent()
        if self._direct is None or self._direct[0] is not extent:
            self._direct = extent, AssembledSolver(self._problem, self._blocks, {})
        return self._direct[1]
