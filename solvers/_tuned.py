"""The tuned path: tensor-product assembly, then the column multigrid or a direct solve."""

import numpy as np

from cryofem.kernels._assembly import MatrixAssembler, VectorAssembler
from cryofem.meshes._arrays import FloatArray
from cryofem.solvers._iterative import IterativeSolver
from cryofem.solvers._krylov import MUMPS, Krylov, PetscOptions
from cryofem.solvers._problem import Problem
from cryofem.solvers._sparse import Blocks, SparseMatrix


class _AssembledSolver:
    def __init__(self, blocks: Blocks, defaults: PetscOptions, options: PetscOptions) -> None:
        self._sparse = SparseMatrix(blocks)
        self._krylov = Krylov(self._sparse.matrix, defaults, options)

    def update(self) -> None:
        self._sparse.update()

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        return self._krylov.solve(right_side, tolerance), self._krylov.iterations


class TunedDiscretisation:
    """Flowlines are narrow-banded and are solved directly; so is any case with a ``pc_type``."""

    def __init__(self, problem: Problem, options: PetscOptions) -> None:
        self._problem = problem
        self._residuals = [VectorAssembler(form) for form in problem.residuals]
        self._jacobian = {
            (i, j): assembler
            for i, row in enumerate(problem.jacobian)
            for j, assembler in enumerate(map(MatrixAssembler, row))
            if not assembler.is_zero
        }
        blocks = {place: assembler.matrix for place, assembler in self._jacobian.items()}
        spaces = [unknown.function_space for unknown in problem.unknowns]
        self._fixed = [problem.fixed]
        self._fixed += [np.zeros((s.nodes.size, s.column_size), dtype=bool) for s in spaces[1:]]
        self._schur: MatrixAssembler | None = None
        self._solver: _AssembledSolver | IterativeSolver
        if spaces[0].nodes.dimension == 1 or any(name.endswith("pc_type") for name in options):
            defaults = MUMPS
            if options.get("pc_type", "lu") not in ("lu", "cholesky"):
                defaults = {"ksp_type": "gmres"}
            elif len(spaces) == spaces[0].nodes.comm.size == 1 and not options:
                defaults = {"ksp_type": "preonly", "pc_type": "lu"}  # no pivoting, and quicker
            self._solver = _AssembledSolver(blocks, defaults, options)
        else:
            self._schur = None if problem.schur is None else MatrixAssembler(problem.schur)
            schur = None if self._schur is None else self._schur.matrix
            self._solver = IterativeSolver(problem, blocks, schur, options)

    def residual(self) -> FloatArray:
        return np.concatenate([assembler.assemble().ravel() for assembler in self._residuals])

    def linearise(self) -> None:
        for (i, j), assembler in self._jacobian.items():
            assembler.assemble().constrain(self._fixed[i], self._fixed[j])
        if self._schur is not None:
            self._schur.assemble()
        self._solver.update()

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        return self._solver.solve(right_side, tolerance)
