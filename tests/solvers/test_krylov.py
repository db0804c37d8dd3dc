from mpi4py import MPI
import numpy as np
import pytest
from petsc4py import PETSc

from cryofem import InputError, SolverError, SolverOptions
from cryofem.solvers.bounded import _LINEAR_SOLVER
from cryofem.solvers.gmres import _GMRES
from cryofem.solvers.krylov import MUMPS, Krylov, shell_matrix
from cryofem.solvers.multigrid import _COARSEST_SOLVER
from cryofem.solvers.sparse import coordinate_matrix

WORLD = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi


def diagonal_matrix():
    return coordinate_matrix(WORLD, np.arange(3) + 3 * WORLD.rank, [])


@pytest.mark.parametrize("options", [MUMPS, _LINEAR_SOLVER, _COARSEST_SOLVER])
def test_a_singular_matrix_does_not_spoil_later_solves(options):
    matrix = diagonal_matrix()
    krylov = Krylov(matrix, options)

    def solve(middle):
        matrix.setValuesCOO(np.array([1.0, middle, 1.0]))
        return krylov.solve(np.ones(3))

    assert solve(2.0) == pytest.approx([1, 0.5, 1])
    with pytest.raises(SolverError):
        solve(0.0 if WORLD.rank == 0 else 1.0)
    assert solve(4.0) == pytest.approx([1, 0.25, 1])


def test_nor_does_a_failure_of_the_preconditioner():
    failures = [SolverError("on the coarsest level")]

    def precondition(x):
        if failures:
            raise failures.pop()
        return x

    krylov = Krylov(shell_matrix(WORLD, 3, lambda x: 2 * x), _GMRES, None, precondition)
    with pytest.raises(SolverError, match="coarsest"):
        krylov.solve(np.ones(3))
    assert krylov.solve(np.ones(3)) == pytest.approx(0.5)


def test_a_new_solver_frees_those_that_were_dropped():
    matrix = diagonal_matrix()
    matrix.setValuesCOO(np.ones(3))
    holders = []
    for _ in range(4):
        krylov = Krylov(matrix, MUMPS)
        krylov.solve(np.ones(3))
        holders.append(PETSc.Object.getRefCount(matrix))
    assert holders[-1] <= holders[1]


def test_a_factorisation_for_symmetric_matrices_is_refused():
    with pytest.raises(InputError, match="not symmetric"):
        SolverOptions(petsc={"-pc_type": "cholesky"})
