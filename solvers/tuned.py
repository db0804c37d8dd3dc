"""The tuned path: tensor-product assembly, then the column multigrid or a direct solve."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.kernels import MatrixAssembler, VectorAssembler
from cryofem.solvers.assembled import AssembledSolver
from cryofem.solvers.fallback import IterativeOrDirect
from cryofem.solvers.iterative import IterativeSolver
from cryofem.solvers.krylov import PetscOptions
from cryofem.solvers.problem import EVERYWHERE, Problem


class TunedDiscretisation:
    """Flowlines are narrow-banded and are solved directly; so is any case with a ``pc_type``."""

    def __init__(self, problem: Problem, options: PetscOptions) -> None:
        self._problem = problem
        self._residuals = [VectorAssembler(form) for form in problem.residuals]
        self._jacobian = MatrixAssembler.of_blocks(problem.jacobian)
        self._blocks = {place: assembler.matrix for place, assembler in self._jacobian.items()}
        self._options, self._extent = options, problem.extent()
        self._schur: MatrixAssembler | None = None
        self._solver: AssembledSolver | IterativeSolver | IterativeOrDirect
        is_flowline = problem.unknowns[0].function_space.nodes.dimension == 1
        self._is_assembled = is_flowline or any(name.endswith("pc_type") for name in options)
        if self._is_assembled:
            self._solver = AssembledSolver(problem, self._blocks, options)
        elif problem.unknowns[0].function_space.levels == 1 and not options:
            self._solver = IterativeOrDirect(problem, self._blocks, None)
        else:
            self._schur = None if problem.schur is None else MatrixAssembler(problem.schur)
            schur = None if self._schur is None else self._schur.matrix
            self._solver = IterativeSolver(problem, EVERYWHERE, self._blocks, schur, None, options)

    def residual(self) -> FloatArray:
        self._problem.eliminate()
        return np.concatenate([assembler.assemble().ravel() for assembler in self._residuals])

    def linearise(self) -> None:
        """Beyond the extent the rows are empty, which the multigrid takes as they are."""
        problem = self._problem
        if self._is_assembled and problem.extent() is not self._extent:
            self._extent = problem.extent()
            self._solver = AssembledSolver(problem, self._blocks, self._options)
        for assembler in self._jacobian.values():
            assembler.assemble()
        if problem.walls is not None:
            problem.walls.constrain(self._blocks, problem.unknowns)
        if self._schur is not None:
            self._schur.assemble()
        self._solver.update()

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        return self._solver.solve(right_side, tolerance)
