"""The reference path: DOLFINx assembles the forms, and MUMPS solves."""

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from cryofem.base import FloatArray
from cryofem.kernels import jit_options
from cryofem.solvers.krylov import MUMPS, Krylov, PetscOptions
from cryofem.solvers.numbering import Numbering
from cryofem.solvers.problem import Problem


class ReferenceVector:
    def __init__(self, form: ufl.Form) -> None:
        self._source, self._regions = form, form.integrals()[0].subdomain_data()
        self._form, self._version = fem.form(form, jit_options=jit_options()), self._regions.version
        self._space = form.arguments()[0].ufl_function_space()

    def assemble(self) -> FloatArray:
        """The rows of the owned nodes, shape (nodes, column size)."""
        if self._version != self._regions.version:
            self._form = fem.form(self._source, jit_options=jit_options())
            self._version = self._regions.version
        vector = fem.assemble_vector(self._form)
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array.reshape(-1, self._space.column_size)[: self._space.nodes.owned].copy()


class ReferenceDiscretisation:
    def __init__(self, problem: Problem, options: PetscOptions) -> None:
        self._residuals = [ReferenceVector(form) for form in problem.residuals]
        expanded = [map(ufl.algorithms.expand_derivatives, row) for row in problem.jacobian]
        blocks = [[None if block.empty() else block for block in row] for row in expanded]
        if blocks[-1][-1] is None:  # PETSc needs a stored diagonal
            pressure = problem.unknowns[-1]
            blocks[-1][-1] = fem.Constant(pressure.function_space.mesh, 0.0) * problem.schur
        self._problem, self._blocks, self._options = problem, blocks, options
        self._lay_out()

    def _lay_out(self) -> None:
        self._extent = self._problem.extent()
        self._jacobian = fem.form(self._blocks, jit_options=jit_options())
        self._matrix = petsc.create_matrix(self._jacobian)
        self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        first = self._matrix.getOwnershipRange()[0]
        left_out = Numbering(self._problem, self._extent).left_out
        self._fixed = (first + left_out).astype(PETSc.IntType)
        self._krylov = Krylov(self._matrix, MUMPS, self._options)

    def residual(self) -> FloatArray:
        self._problem.eliminate()
        return np.concatenate([vector.assemble().ravel() for vector in self._residuals])

    def linearise(self) -> None:
        if self._problem.extent() is not self._extent:
            self._lay_out()
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._jacobian)
        zeros = np.zeros((len(self._fixed), 1))  # so that each of these rows has a diagonal
        self._matrix.setValuesRCV(self._fixed[:, None], self._fixed[:, None], zeros, addv=True)
        self._matrix.assemble()
        self._matrix.zeroRowsColumns(self._fixed)

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        return self._krylov.solve(right_side, tolerance), self._krylov.iterations
