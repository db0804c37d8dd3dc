"""PETSc's flexible GMRES, for an operator and a preconditioner that are functions."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Protocol

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray
from cryofem.solvers.krylov import Krylov, PetscOptions, shell_matrix

_GMRES: PetscOptions = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 60,
    "ksp_max_it": 600,
    "ksp_atol": 0,
}


class Operator(Protocol):
    def multiply(self, x: FloatArray, /) -> FloatArray: ...

    def precondition(self, b: FloatArray, /) -> FloatArray:
        """It may overwrite b."""
        ...


class Gmres:
    """The equations are scaled to a unit diagonal.

    The residual's norm is then close to an energy, whatever the units, cells and viscosity.
    """

    def __init__(self, comm: MPI.Comm, size: int, owner: Operator, options: PetscOptions) -> None:
        # PETSc holds these callbacks where Python's collector cannot see them.
        self._scale, operator = (scale := np.ones(size)), weakref.proxy(owner)
        multiply: Callable[[FloatArray], FloatArray] = partial(_multiply, operator, scale)
        matrix = shell_matrix(comm, size, multiply)
        self._krylov = Krylov(matrix, _GMRES, options, partial(_precondition, operator, scale))

    def scale_to(self, diagonal: FloatArray) -> None:
        """Where it is zero there is no equation, and the solution is zero."""
        self._has_equation = diagonal != 0
        self._scale[:] = 1 / np.sqrt(np.where(self._has_equation, np.abs(diagonal), 1))

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        solution = self._krylov.solve(right_side * self._scale, tolerance)
        return solution * self._scale * self._has_equation, self._krylov.iterations


def _multiply(operator: Operator, scale: FloatArray, x: FloatArray) -> FloatArray:
    return operator.multiply(x * scale) * scale


def _precondition(operator: Operator, scale: FloatArray, b: FloatArray) -> FloatArray:
    return operator.precondition(b / scale) / scale
