"""Equations that also hold unknowns of the geometry, solved directly."""

import numpy as np

from cryofem.kernels._assembly import MatrixAssembler, VectorAssembler
from cryofem.meshes._arrays import FloatArray
from cryofem.solvers._assembled import AssembledSolver
from cryofem.solvers._differences import Differences
from cryofem.solvers._krylov import MUMPS, PetscOptions
from cryofem.solvers._problem import Problem, Shape


class ShapedDiscretisation:
    """Derivatives by the shape's fields are finite differences, so they include the mesh's motion.

    With `reference`, DOLFINx assembles the residuals, and MUMPS solves on a flowline too.
    """

    def __init__(
        self, problem: Problem, shape: Shape, options: PetscOptions, *, reference: bool
    ) -> None:
        self._problem, self._shape = problem, shape
        if reference:
            from cryofem.solvers._reference import ReferenceVector

            self._vectors = [ReferenceVector(form).assemble for form in problem.residuals]
            options = {"pc_type": MUMPS["pc_type"], **options}
        else:
            self._vectors = [VectorAssembler(form).assemble for form in problem.residuals]
        self._jacobian = MatrixAssembler.of_blocks(problem.jacobian)
        self._first = len(problem.unknowns) - len(shape.fields)
        self._differences = [Differences(field, problem.unknowns) for field in shape.fields]
        blocks = {place: assembler.matrix for place, assembler in self._jacobian.items()}
        for column, differences in enumerate(self._differences, self._first):
            blocks |= {(row, column): matrix for row, matrix in enumerate(differences.matrices)}
        for column, matrix in enumerate(shape.by_velocity):
            blocks[len(problem.unknowns) - 1, column] = matrix
        self._solver = AssembledSolver(problem, blocks, options)
        self._present: list[FloatArray] = []

    def residual(self) -> FloatArray:
        self._shape.follow_velocity()
        self._present = self._residuals()
        return np.concatenate([part.ravel() for part in self._present])

    def linearise(self) -> None:
        """At the values of the last `residual`."""
        for assembler in self._jacobian.values():
            assembler.assemble()
        self._shape.linearise()
        for differences in self._differences:
            differences.update(self._residuals, self._present)
        self._solver.update()

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        return self._solver.solve(right_side, tolerance)

    def _residuals(self) -> list[FloatArray]:
        terms = self._shape.apply()
        parts = [assemble() for assemble in self._vectors]
        for row, term in enumerate(terms, self._first):
            parts[row : row + 1] = [term[:, None] + sum(parts[row : row + 1])]
        return parts
