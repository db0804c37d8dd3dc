"""Solvers that need the whole matrix: a banded one for flowlines, and PETSc's."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.kernels import Band
from cryofem.solvers.krylov import MUMPS, Krylov, PetscOptions
from cryofem.solvers.numbering import Blocks, Numbering
from cryofem.solvers.problem import Problem
from cryofem.solvers.sparse import Entries, coordinate_matrix


class AssembledSolver:
    """Direct, unless the options name another ``pc_type``."""

    def __init__(self, problem: Problem, blocks: Blocks, options: PetscOptions) -> None:
        self._blocks, self._numbering = blocks, Numbering(problem, problem.extent())
        entries = self._numbering.entries(blocks)
        self._solver: _Banded | _Petsc
        if problem.unknowns[0].function_space.nodes.dimension == 1 and not options:
            self._solver = _Banded(self._numbering, entries, _along_flowline(problem))
        else:
            self._solver = _Petsc(self._numbering, entries, options)

    def update(self) -> None:
        self._solver.update(self._numbering.values(self._blocks))

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        solution, iterations = self._solver.solve(self._numbering.collect(right_side), tolerance)
        return self._numbering.extend(solution), iterations


class _Petsc:
    def __init__(self, numbering: Numbering, entries: Entries, options: PetscOptions) -> None:
        self._zeros = np.zeros(numbering.owned)
        self._matrix = coordinate_matrix(numbering.comm, numbering.own_numbers, entries)
        is_direct = options.get("pc_type", "lu") == "lu"
        self._krylov = Krylov(self._matrix, MUMPS if is_direct else {"ksp_type": "gmres"}, options)

    def update(self, blocks: list[FloatArray]) -> None:
        self._matrix.setValuesCOO(np.concatenate([self._zeros, *map(np.ravel, blocks)]))

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        return self._krylov.solve(right_side, tolerance), self._krylov.iterations


class _Banded:
    """Every rank factorises the whole band, which is quicker than sharing so little work."""

    def __init__(self, numbering: Numbering, entries: Entries, keys: FloatArray) -> None:
        self._comm, self._own = numbering.comm, numbering.own_numbers
        self._order = np.argsort(self._gather(numbering.select(keys)), kind="stable")
        self._place = np.append(np.argsort(self._order), -1).astype(np.int32)
        placed = [(self._place[rows], self._place[columns]) for rows, columns in entries]
        self._band = Band(self._comm, len(self._order), placed)

    def update(self, blocks: list[FloatArray]) -> None:
        self._band.factorise(blocks)

    def solve(self, right_side: FloatArray, _tolerance: float) -> tuple[FloatArray, int]:
        solution = self._band.solve(self._gather(right_side)[self._order])
        return solution[self._place[self._own]], 1

    def _gather(self, values: np.ndarray) -> np.ndarray:
        return values if self._comm.size == 1 else np.concatenate(self._comm.allgather(values))


def _along_flowline(problem: Problem) -> FloatArray:
    """A sort key for each owned value. A periodic line is folded, so that its ends are close."""
    footprint = problem.unknowns[0].function_space.extruded.footprint
    is_periodic = len(np.unique(footprint.same_as)) < len(footprint.same_as)
    fold = footprint.points.min() + is_periodic * np.ptp(footprint.points) / 2
    keys = np.zeros(len(problem.get()))
    for unknown, part in zip(problem.unknowns, problem.split(keys), strict=True):
        space = unknown.function_space
        height = np.repeat(space.sigma if space.vertical_degree else 0.5, space.width)
        distance = np.abs(space.nodes.points[: space.nodes.owned] - fold)
        part[:] = distance + 0.1 * footprint.cell_sizes.min() * height
    return keys
