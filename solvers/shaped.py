"""Equations with unknowns of the geometry, or on a part of the mesh."""

import time
from collections.abc import Callable
from functools import cached_property

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.kernels import ColumnMatrix, Layout, MatrixAssembler, VectorAssembler
from cryofem.solvers.assembled import AssembledSolver
from cryofem.solvers.fallback import IterativeOrDirect
from cryofem.solvers.footprint_stage import FootprintStage
from cryofem.solvers.iterative import IterativeSolver
from cryofem.solvers.krylov import MUMPS, PetscOptions
from cryofem.solvers.problem import EVERYWHERE, Extent, Problem

# With fewer velocities a direct solve is as quick: on the map, in columns, and with contact.
_FEW_UNKNOWNS = 2_500, 20_000, 70_000


class ShapedDiscretisation:
    """The derivatives by the shape's unknowns are exact, with the motion of the mesh and the line.

    With `reference`, DOLFINx assembles the residuals, and MUMPS solves on a flowline too.
    """

    def __init__(self, problem: Problem, options: PetscOptions, *, reference: bool) -> None:
        self._problem, self._shape = problem, problem.shape
        self._space = problem.unknowns[0].function_space
        self._vertices = vertices = self._space.extruded.nodes(1)
        if reference:
            from cryofem.solvers.reference import ReferenceVector

            self._vectors = [ReferenceVector(form).assemble for form in problem.residuals]
            options = {"pc_type": MUMPS["pc_type"], **options}
        else:
            self._vectors = [VectorAssembler(form).assemble for form in problem.residuals]
        self._options = options
        unknowns = self._space.nodes.distribution.total * self._space.column_size
        self._is_direct = (
            vertices.dimension == 1
            or unknowns < _FEW_UNKNOWNS[(self._space.levels > 1) + bool(problem.head_place)]
            or problem.shape is None
            or any(name.endswith("pc_type") for name in options)
        )
        self._jacobian = MatrixAssembler.of_blocks(problem.jacobian)
        self._places = [k for k in (problem.head_place, problem.thickness_place) if k is not None]
        self._by_shape = {
            (row, column): MatrixAssembler(form, problem.shape.rates if problem.shape else None)
            for column in self._places
            for row, form in enumerate(problem.residuals)
        }
        self._schur = (
            None if self._is_direct or not problem.schur else MatrixAssembler(problem.schur)
        )
        self._extent: Extent | None = None
        self._stages = [f"assembly of {unknown.name}" for unknown in problem.unknowns]

    def residual(self) -> FloatArray:
        terms = self._shape.apply() if self._shape else []
        self._problem.eliminate()
        parts = [self._timed(*both) for both in zip(self._stages, self._vectors, strict=False)]
        for row, term in zip(self._places, terms, strict=True):
            parts[row : row + 1] = [term[:, None] + sum(parts[row : row + 1])]
        return np.concatenate([part.ravel() for part in parts])

    def linearise(self) -> None:
        """At the values of the last `residual`."""
        problem, shape = self._problem, self._shape
        # A map-plane model keeps one layout while its fronts move. It leaves rows empty.
        is_kept = self._space.levels == 1 and not self._is_direct
        if (extent := EVERYWHERE if is_kept else problem.extent()) is not self._extent:
            self._timed("linear solve", lambda: self._lay_out(extent))
        for (row, _), assembler in self._jacobian.items():
            self._timed(self._stages[row], assembler.assemble)
        if self._schur is not None:
            self._timed(self._stages[1], self._schur.assemble)
        if shape and shape.head and (head := problem.head_place):
            nodal = shape.head.differentiate()
            self._assemble_column(head, self._near_head)
            graph = self._blocks[head, head].graph
            self._blocks[head, head].blocks[graph.diagonal, 0, 0, 0] += nodal[
                graph.neighbours[graph.diagonal]
            ]
        if shape and shape.thickness and (last := problem.thickness_place):
            shape.thickness.differentiate()
            self._assemble_column(last, None)
            by_mean, space = shape.thickness.by_mean_velocity.blocks, self._space
            by_level = self._blocks[last, 0].blocks.reshape(-1, space.levels, space.width)
            by_level[..., : by_mean.shape[2]] = space.profile.weights[:, None] * by_mean[..., 0]
        if problem.walls is not None:
            problem.walls.constrain(self._blocks, problem.unknowns)
        self._timed("linear solve", self._solver.update)

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        return self._timed("linear solve", lambda: self._solver.solve(right_side, tolerance))

    def _assemble_column(self, place: int, within: BoolArray | None) -> None:
        for (row, column), assembler in self._by_shape.items():
            if column == place:
                self._timed(self._stages[row], lambda a=assembler: a.assemble(within))  # type: ignore[misc]

    def _lay_out(self, extent: Extent) -> None:
        problem, shape, self._extent = self._problem, self._shape, extent
        cells = dict(enumerate(extent.cells))
        self._blocks = blocks = {
            (row, column): assembler.restrict(cells.get(row))
            for (row, column), assembler in (self._jacobian | self._by_shape).items()
        }
        self._near_head = None
        if 0 in cells:
            self._near_head = self._vertices.in_cells(cells[0])[self._vertices.cell_nodes].any(
                axis=1
            )
        if shape and shape.thickness and (last := problem.thickness_place):
            layouts = Layout(1, 0, 1), Layout(1, 0, self._space.column_size)
            blocks[last, 0] = ColumnMatrix(shape.thickness.by_mean_velocity.graph, *layouts)
            blocks[last, last] = shape.thickness.by_itself
        self._solver: AssembledSolver | IterativeSolver | IterativeOrDirect
        if self._is_direct:
            self._solver = AssembledSolver(problem, blocks, self._options)
        elif self._space.levels == 1 and not self._options:
            self._solver = IterativeOrDirect(problem, blocks, self._footprint)
        else:
            schur = self._schur.restrict(cells.get(1)) if self._schur else None
            footprint = self._footprint if extent.tie or problem.thickness_place else None
            self._solver = IterativeSolver(problem, extent, blocks, schur, footprint, self._options)

    @cached_property
    def _footprint(self) -> FootprintStage:
        has_thickness = self._problem.thickness_place is not None
        return FootprintStage(self._space.nodes, self._vertices, has_thickness=has_thickness)

    def _timed[T](self, stage: str, work: Callable[[], T]) -> T:
        start, result = time.perf_counter(), work()
        self._problem.seconds[stage] += time.perf_counter() - start
        return result
