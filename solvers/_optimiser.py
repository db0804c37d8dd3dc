"""Minimisation between bounds, by PETSc TAO's limited-memory quasi-Newton method."""

from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import SolverError

type Objective = Callable[[FloatArray], tuple[float, FloatArray]]


def minimise(
    comm: MPI.Comm,
    objective: Objective,
    start: FloatArray,
    bounds: tuple[FloatArray, FloatArray],
    *,
    tolerance: float,
    max_iterations: int,
    monitor: Callable[[int], None],
) -> tuple[FloatArray, bool]:
    """The best owned values found, and whether the gradient fell by the factor `tolerance`."""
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
    tao.setTolerances(gatol=0, grtol=0, gttol=tolerance)
    tao.setMaximumIterations(max_iterations)
    tao.setMonitor(lambda solver: monitor(solver.getIterationNumber()))
    try:
        tao.solve(solution)
        return solution.array_r.copy(), tao.getConvergedReason() > 0
    except PETSc.Error as error:
        if error.__cause__ is not None:  # raised in the objective
            raise error.__cause__ from None
        raise SolverError(f"TAO failed: {str(error).strip().rsplit('] ', 1)[-1]}") from None
    finally:
        tao.destroy()
