"""Newton's method for x ≥ 0, r(x) ≥ 0, x r(x) = 0, with one unknown at each vertex."""

from collections.abc import Callable

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from cryofem.base import BoolArray, FloatArray
from cryofem.kernels import ColumnGraph
from cryofem.solvers.divergence import Divergence
from cryofem.solvers.krylov import Krylov, PetscOptions

type Equations = Callable[[FloatArray], tuple[FloatArray, Callable[[], FloatArray]]]
"""From x with its ghosts to the owned residuals, and a function for the Jacobian on each link."""

_LINEAR_SOLVER: PetscOptions = {"ksp_type": "gmres", "pc_type": "bjacobi", "ksp_max_it": 1000}
_MOST_ITERATIONS = 30


class BoundedNewton:
    """A reduced-space active-set method (Benson and Munson 2006). r has the unit of x."""

    def __init__(self, graph: ColumnGraph) -> None:
        self._graph, self._nodes = graph, graph.rows
        numbers, owned = self._nodes.numbers.astype(PETSc.IntType), self._nodes.owned
        self._matrix = PETSc.Mat().create(self._nodes.comm)
        self._matrix.setSizes(((owned, None), (owned, None)))
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(numbers[graph.link_rows], numbers[graph.neighbours])
        self._krylov = Krylov(self._matrix, _LINEAR_SOLVER)

    def solve(
        self, equations: Equations, guess: FloatArray, held: BoolArray, tolerance: float
    ) -> FloatArray:
        """The solution with its ghosts. `guess` and `held`, where x stays 0, are for owned rows."""
        graph, comm = self._graph, self._nodes.comm

        def evaluate(
            x: FloatArray,
        ) -> tuple[FloatArray, FloatArray, Callable[[], FloatArray], float]:
            x = self._nodes.with_ghosts(np.where(held, 0, np.maximum(x, 0)))
            residual, jacobian = equations(x)
            residual[held | ((x[: len(held)] == 0) & (residual > 0))] = 0
            return x, residual, jacobian, comm.allreduce(residual @ residual)

        x, residual, jacobian, square = evaluate(guess)
        for _ in range(_MOST_ITERATIONS):
            if not np.isfinite(square):
                break
            largest = comm.allreduce(np.abs(residual).max(initial=0), op=MPI.MAX)
            if largest < tolerance:
                return x
            is_bound = held | ((x[: len(held)] == 0) & (residual == 0))
            entries = jacobian() * ~is_bound[graph.link_rows]
            entries[graph.diagonal[is_bound]] = 1
            self._matrix.setValuesCOO(entries)
            accuracy = min(max(0.01 * tolerance / largest, 1e-6), 1e-2)
            step = self._krylov.solve(-residual, accuracy) * ~is_bound
            start, former = x[: len(held)], square
            for length in 0.5 ** np.arange(6):
                x, residual, jacobian, square = evaluate(start + length * step)
                if square < former:
                    break
        raise Divergence("the thickness did not converge", np.abs(residual))
