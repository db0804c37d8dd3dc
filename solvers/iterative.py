"""GMRES on column matrices, preconditioned by the column multigrid."""

import weakref
from functools import partial

import numpy as np

from cryofem.base import FloatArray
from cryofem.kernels import ColumnMatrix, ColumnSmoother
from cryofem.solvers.krylov import Krylov, PetscOptions, shell_matrix
from cryofem.solvers.multigrid import ColumnMultigrid
from cryofem.solvers.numbering import Blocks
from cryofem.solvers.problem import Problem

_GMRES: PetscOptions = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 60,
    "ksp_max_it": 600,
    "ksp_atol": 0,
}


class IterativeSolver:
    """With a pressure, the preconditioner is block triangular: [[A, Bᵀ], [0, −S]].

    With a shape's field in its place, the field's own block is taken for the Schur complement.
    The equations are scaled to a unit diagonal, so that the residual's norm is close to an
    energy whatever the units, the cell sizes and the viscosity.
    """

    def __init__(
        self, problem: Problem, blocks: Blocks, schur: ColumnMatrix | None, options: PetscOptions
    ) -> None:
        self._problem, self._blocks = problem, blocks
        self._nodes = [unknown.function_space.nodes for unknown in problem.unknowns]
        self._multigrid = ColumnMultigrid(blocks[0, 0], self._nodes[0])
        self._definite = [blocks[0, 0]] if schur is None else [blocks[0, 0], schur]
        self._schur_smoother = None if schur is None else ColumnSmoother(schur)
        self._scale = np.ones_like(problem.get())
        self._sign, self._weights = -1.0, np.ones_like(self._scale)
        if problem.shape is not None:
            self._sign = 1.0
            problem.split(self._weights)[-1][:] = np.sqrt(problem.shape.weight)
        spaces = [unknown.function_space for unknown in problem.unknowns[1:]]
        self._fixed = [
            problem.fixed,
            *(np.zeros((s.nodes.size, s.column_size), bool) for s in spaces),
        ]

        # PETSc holds these callbacks where Python's collector cannot see them.
        solver = weakref.proxy(self)
        multiply = partial(IterativeSolver._multiply, solver)
        precondition = partial(IterativeSolver._precondition, solver)
        matrix = shell_matrix(self._nodes[0].comm, len(self._scale), multiply)
        self._krylov = Krylov(matrix, _GMRES, options, precondition)

    def update(self) -> None:
        for (i, j), block in self._blocks.items():
            block.constrain(self._fixed[i], self._fixed[j])
        self._multigrid.update()
        if self._schur_smoother is not None:
            self._schur_smoother.factorise()
        diagonal = np.abs(np.concatenate([block.diagonal().ravel() for block in self._definite]))
        self._scale = self._weights / np.sqrt(np.where(diagonal == 0, 1, diagonal))
        self._has_equation = diagonal != 0

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        solution = self._krylov.solve(right_side * self._scale, tolerance)
        return solution * self._scale * self._has_equation, self._krylov.iterations

    def _multiply(self, x: FloatArray) -> FloatArray:
        parts = zip(self._nodes, self._problem.split(x * self._scale), strict=True)
        fields = [nodes.distribution.with_ghosts(part) for nodes, part in parts]
        y = np.zeros_like(x)
        rows = self._problem.split(y)
        for (i, j), block in self._blocks.items():
            block.multiply_add(fields[j], rows[i])
        return y * self._scale

    def _precondition(self, b: FloatArray) -> FloatArray:
        x = b / self._scale
        velocity, *others = self._problem.split(x)
        if self._schur_smoother is not None:
            (pressure,) = others
            correction = self._schur_smoother.forwards(pressure)
            self._schur_smoother.backwards(pressure, correction)
            self._nodes[1].distribution.update_ghosts(correction)
            pressure[:] = self._sign * correction[: len(pressure)]
            self._blocks[0, 1].multiply_add(correction, velocity, -self._sign)
        velocity[:] = self._multigrid.cycle(velocity)
        return x / self._scale
