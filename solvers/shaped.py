"""Equations with unknowns of the geometry, or on a part of the mesh."""

import time
from collections.abc import Callable

import numpy as np

from cryofem.base import FloatArray
from cryofem.kernels import MatrixAssembler, VectorAssembler
from cryofem.solvers.assembled import AssembledSolver
from cryofem.solvers.differences import Differences
from cryofem.solvers.krylov import MUMPS, PetscOptions
from cryofem.solvers.problem import EVERYWHERE, Extent, Problem, Shape
from cryofem.solvers.split import SplitSolver


class ShapedDiscretisation:
    """Derivatives by the shape's fields are finite differences, so they include the mesh's motion.

    With `reference`, DOLFINx assembles the residuals, and MUMPS solves on a flowline too.
    """

    def __init__(self, problem: Problem, options: PetscOptions, *, reference: bool) -> None:
        self._problem, self._shape = problem, problem.shape or _NoShape()
        if reference:
            from cryofem.solvers.reference import ReferenceVector

            self._vectors = [ReferenceVector(form).assemble for form in problem.residuals]
            options = {"pc_type": MUMPS["pc_type"], **options}
        else:
            self._vectors = [VectorAssembler(form).assemble for form in problem.residuals]
        self._options, self._is_split = options, not options and SplitSolver.suits(problem)
        self._jacobian = MatrixAssembler.of_blocks(problem.jacobian)
        self._first = len(problem.unknowns) - len(self._shape.fields)
        self._differences = [Differences(field) for field in self._shape.fields]
        self._present: list[FloatArray] = []
        self._extent: Extent | None = None
        self._stages = [f"assembly of {unknown.name}" for unknown in problem.unknowns]

    def residual(self) -> FloatArray:
        self._shape.follow_velocity()
        self._present = self._residuals()
        return np.concatenate([part.ravel() for part in self._present])

    def linearise(self) -> None:
        """At the values of the last `residual`."""
        extent = EVERYWHERE if self._is_split else self._problem.extent()
        if extent is not self._extent:
            self._timed("linear solve", lambda: self._lay_out(extent))
        for (row, _), assembler in self._jacobian.items():
            self._timed(self._stages[row], assembler.assemble)
        self._shape.linearise()
        for differences in self._differences:
            differences.update(self._residuals, self._present)
        if (walls := self._problem.walls) is not None:
            walls.constrain(self._blocks, self._problem.unknowns)
        self._timed("linear solve", self._solver.update)

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        return self._timed("linear solve", lambda: self._solver.solve(right_side, tolerance))

    def _lay_out(self, extent: Extent) -> None:
        problem, self._extent = self._problem, extent
        cells = [*extent.cells, *[None] * (len(problem.unknowns) - len(extent.cells))]
        blocks = {
            place: assembler.restrict(cells[place[0]])
            for place, assembler in self._jacobian.items()
        }
        for column, differences in enumerate(self._differences, self._first):
            matrices = differences.lay_out(problem.unknowns, cells)
            blocks |= {(row, column): matrix for row, matrix in enumerate(matrices)}
        for matrix in self._shape.by_velocity:
            blocks[len(problem.unknowns) - 1, 0] = matrix
        self._blocks = blocks
        self._solver = (
            SplitSolver(problem, blocks)
            if self._is_split
            else AssembledSolver(problem, blocks, self._options)
        )

    def _residuals(self) -> list[FloatArray]:
        terms = self._shape.apply()
        parts = [self._timed(*both) for both in zip(self._stages, self._vectors, strict=False)]
        for row, term in enumerate(terms, self._first):
            parts[row : row + 1] = [term[:, None] + sum(parts[row : row + 1])]
        return parts

    def _timed[T](self, stage: str, work: Callable[[], T]) -> T:
        start, result = time.perf_counter(), work()
        self._problem.seconds[stage] += time.perf_counter() - start
        return result


class _NoShape(Shape):
    fields = by_velocity = ()

    def apply(self) -> list[FloatArray]:
        return []
