"""Minimisation between bounds, by PETSc TAO's limited-memory quasi-Newton method."""

from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

from cryofem.base import FloatArray, SolverError

type Objective = Callable[[FloatArray], tuple[float, FloatArray]]

_MOST_TRIALS = 100  # for each iteration: more than its two line searches can make


def minimise(
    comm: MPI.Comm,
    objective: Objective,
    start: FloatArray,
    bounds: tuple[FloatArray, FloatArray],
    *,
    tolerance: float,
    max_iterations: int,
    monitor: Callable[[int, float], None],
    first_gradient: float | None = None,
) -> tuple[FloatArray, bool]:
    """The best owned values found, and whether the gradient fell by the factor `tolerance`.

    `monitor` is told each iteration's number and the norm of its gradient. To go on with an earlier
    search, give the norm that it began with as `first_gradient`.
    """
    solution, lower, upper = (
        PETSc.Vec().createWithArray(values.copy(), comm=comm) for values in (start, *bounds)
    )

    def evaluate(_: PETSc.TAO, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        value, gradient.array_w[:] = objective(x.array_r.copy())
        return value

    tao = PETSc.TAO().create(comm)
    tao.setType("blmvm")
    tao.setObjectiveGradient(evaluate, solution.duplicate())
    tao.setVariableBounds((lower, upper))
    if first_gradient is None:
        tao.setTolerances(gatol=0, grtol=0, gttol=tolerance)
    else:
        tao.setTolerances(gatol=tolerance * first_gradient, grtol=0, gttol=0)
    tao.setMaximumIterations(max_iterations)
    tao.setMaximumFunctionEvaluations(min(_MOST_TRIALS * (max_iterations + 1), 2**31 - 1))
    tao.setMonitor(
        lambda solver: monitor(solver.getIterationNumber(), solver.getSolutionStatus()[2])
    )
    try:
        tao.solve(solution)
        return solution.array_r.copy(), tao.getConvergedReason() > 0
    except PETSc.Error as error:
        if error.__cause__ is not None:  # raised in the objective or the monitor
            raise error.__cause__ from None
        raise SolverError(f"TAO failed: {str(error).strip().rsplit('] ', 1)[-1]}") from None
    finally:
        tao.destroy()
