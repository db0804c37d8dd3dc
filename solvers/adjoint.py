"""The derivative of a function of a solution by fields in its equations."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import FloatArray, SolverError
from cryofem.kernels import VectorAssembler
from cryofem.solvers.newton import Newton
from cryofem.solvers.problem import Problem

_MOST_CORRECTIONS = 40


class Adjoint:
    """Solves Jᵀ λ = −g by defect correction with Newton's own solver for J.

    J is symmetric but for the viscosity in boundary and stabilising terms, so few corrections are
    needed. The defect comes from the exact transpose.
    """

    def __init__(self, newton: Newton, fields: Sequence[fem.Function]) -> None:
        self._newton, forward = newton, newton.problem
        multipliers = [fem.Function(unknown.function_space) for unknown in forward.unknowns]
        self._multipliers = Problem(multipliers, (), (), forward.fixed)
        lagrangian = sum(map(ufl.action, forward.residuals, multipliers), ufl.Form([]))
        self._transpose = [VectorAssembler(ufl.derivative(lagrangian, x)) for x in forward.unknowns]
        self._by_fields = [VectorAssembler(ufl.derivative(lagrangian, f)) for f in fields]

    def gradients(self, by_velocity: FloatArray, tolerance: float) -> list[FloatArray]:
        """At each field's owned nodes, from the function's derivative g by the owned velocities.

        Newton's method must just have solved the equations.
        """
        for _ in range(_MOST_CORRECTIONS):
            defect = np.concatenate([part.assemble().ravel() for part in self._transpose])
            defect[: by_velocity.size] += by_velocity.ravel()
            correction = self._newton.solve_linear(-defect)
            values = self._multipliers.get() + correction
            self._multipliers.set(values)
            if self._newton.mean_speed(correction) <= tolerance * self._newton.mean_speed(values):
                return [part.assemble()[:, 0] for part in self._by_fields]
        raise SolverError(f"the adjoint did not converge in {_MOST_CORRECTIONS} corrections")
