"""The reference path: DOLFINx assembles the forms, and MUMPS solves."""

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from cryofem.meshes._arrays import FloatArray
from cryofem.solvers._krylov import MUMPS, Krylov, PetscOptions
from cryofem.solvers._problem import Problem

_JIT_OPTIONS = {"timeout": 600}


class ReferenceDiscretisation:
    def __init__(self, problem: Problem, options: PetscOptions) -> None:
        self._residuals = fem.form(list(problem.residuals), jit_options=_JIT_OPTIONS)
        expanded = [map(ufl.algorithms.expand_derivatives, row) for row in problem.jacobian]
        blocks = [[None if block.empty() else block for block in row] for row in expanded]
        if blocks[-1][-1] is None:  # PETSc needs a stored diagonal
            pressure = problem.unknowns[-1]
            blocks[-1][-1] = fem.Constant(pressure.function_space.mesh, 0.0) * problem.schur
        self._jacobian = fem.form(blocks, jit_options=_JIT_OPTIONS)
        self._matrix = petsc.create_matrix(self._jacobian)
        self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        owned = problem.fixed[: problem.unknowns[0].function_space.nodes.owned]
        first = self._matrix.getOwnershipRange()[0]
        self._fixed = (first + np.flatnonzero(owned)).astype(PETSc.IntType)
        self._krylov = Krylov(self._matrix, MUMPS, options)

    def residual(self) -> FloatArray:
        parts = []
        for form in self._residuals:
            vector = fem.assemble_vector(form)
            vector.scatter_reverse(la.InsertMode.add)
            parts.append(vector.array[: vector.index_map.size_local * vector.block_size].copy())
        return np.concatenate(parts)

    def linearise(self) -> None:
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._jacobian)
        self._matrix.assemble()
        self._matrix.zeroRowsColumns(self._fixed)

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        return self._krylov.solve(right_side, tolerance), self._krylov.iterations
