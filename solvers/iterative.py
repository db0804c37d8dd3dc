"""GMRES on column matrices. Its preconditioner solves on the footprint, and then in the columns."""

from itertools import product

import numpy as np

from cryofem.base import FloatArray
from cryofem.kernels import ColumnMatrix
from cryofem.solvers.column_stage import ColumnStage
from cryofem.solvers.footprint_stage import FootprintStage, Piece
from cryofem.solvers.gmres import Gmres
from cryofem.solvers.krylov import PetscOptions
from cryofem.solvers.mean_velocity import MeanVelocity
from cryofem.solvers.numbering import Blocks
from cryofem.solvers.problem import Extent, Problem, parts_of
from cryofem.solvers.subsets import Extract, Subset


class IterativeSolver:
    """Its vectors hold each unknown at the nodes of its own cells, so its cost follows those.

    Args:
        footprint: For a problem with a thickness or a tie.
    """

    def __init__(
        self,
        problem: Problem,
        extent: Extent,
        blocks: Blocks,
        schur: ColumnMatrix | None,
        footprint: FootprintStage | None,
        options: PetscOptions,
    ) -> None:
        self._problem, self._blocks, self._footprint = problem, blocks, footprint
        spaces = [unknown.function_space for unknown in problem.unknowns]
        self._mean = MeanVelocity(problem, extent)
        self._tied = None if extent.tie is None else extent.tie.place
        cells = dict(enumerate(extent.cells))
        self._subsets = subsets = [
            Subset(space.nodes, None if k == self._tied else cells.get(k))
            for k, space in enumerate(spaces)
        ]
        shapes = [
            (s.distribution.owned, v.column_size) for s, v in zip(subsets, spaces, strict=True)
        ]
        self._parts = parts_of(shapes)
        self._fixed = [np.zeros((space.nodes.size, space.column_size), bool) for space in spaces]
        self._fixed[0] = self._mean.not_free
        if extent.tie is not None:
            self._fixed[extent.tie.place] = extent.tie.fixed

        self._plain = {(i, j): Extract(b, subsets[i], subsets[j]) for (i, j), b in blocks.items()}
        self._folded = self._fold_the_tie()
        self._terms = [(at, part.matrix) for at, part in [*self._plain.items(), *self._folded]]
        self._pieces = [] if footprint is None else self._pieces_of_the_footprint()
        if footprint is not None:
            footprint.lay_out(self._pieces)
        self._columns = None
        if spaces[0].levels > 1 or footprint is None:
            plain = {place: extract.matrix for place, extract in self._plain.items()}
            schur = schur and Extract(schur, subsets[1], subsets[1]).matrix
            self._columns = ColumnStage(problem, plain, schur, subsets, cells.get(0))
        self._gmres = Gmres(spaces[0].nodes.comm, self._parts[-1][0].stop, self, options)

    def update(self) -> None:
        """It constrains the blocks, after the mean velocity has taken its parts of them."""
        problem, fixed = self._problem, self._fixed
        self._constrain([problem.fixed if self._tied is None else self._mean.at_sides, *fixed[1:]])
        if self._footprint is not None:
            self._mean.update()
            for extract in [
                *(part for _, part in self._folded),
                *(part for part, _ in self._pieces),
            ]:
                extract.update(self._mean.spread)
            self._footprint.update()
        if self._tied is not None:
            self._constrain(fixed)
            for (i, j), part in self._folded:
                part.matrix.constrain(*(fixed[k][self._subsets[k].local] for k in (i, j)))
        for extract in self._plain.values():
            extract.update(np.zeros(0))
        diagonals = {}
        if self._columns is not None:
            diagonals = self._columns.update(fixed[0][self._subsets[0].local])
        if self._footprint is not None and (self._tied or self._columns is None):
            in_use = (
                True
                if self._tied is None
                else self._mean.is_tied[: self._subsets[0].nodes.owned, None]
            )
            diagonals[self._tied or 0] = self._footprint.velocity_diagonal() * in_use
        if problem.shape and (thickness := problem.shape.thickness):
            diagonals[len(fixed) - 1] = thickness.by_itself.diagonal() / thickness.weight
        self._weigh(diagonals)

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        whole = self._problem.split(values := right_side.copy())
        if self._tied is not None:
            self._mean.gather(whole[0], whole[self._tied])
        parts = [part[s.own].ravel() for part, s in zip(whole, self._subsets, strict=True)]
        solution, iterations = self._gmres.solve(np.concatenate(parts) * self._weights, tolerance)
        values.fill(0)
        for part, subset, solved in zip(whole, self._subsets, self._split(solution), strict=True):
            part[subset.own] = solved
        if self._tied is not None:
            self._mean.follow(whole[self._tied], whole[0])
        return values, iterations

    def multiply(self, x: FloatArray, /) -> FloatArray:
        pairs = zip(self._subsets, self._split(x), strict=True)
        fields = [subset.distribution.with_ghosts(part) for subset, part in pairs]
        rows = self._split(y := np.zeros_like(x))
        for (i, j), matrix in self._terms:
            matrix.multiply_add(fields[j], rows[i])
        if self._columns is not None:
            self._columns.take_spring_off(fields[0], rows[0])
        return y * self._weights

    def precondition(self, b: FloatArray, /) -> FloatArray:
        b /= self._weights
        parts, tied, thickness = self._split(b), self._tied, self._problem.thickness_place
        if self._footprint is not None:
            force = (
                parts[0] if self._columns is None else self._mean.force(parts[0], self._subsets[0])
            )
            supply = None if thickness is None else parts[thickness]
            mean, change = self._footprint.solve(
                force if tied is None else force + parts[tied], supply
            )
            found = {thickness: change, 0 if self._columns is None else tied: mean}
            for place, values in found.items():
                if place is not None:
                    parts[place][:] = values
            if tied is not None:
                parts[tied] *= self._mean.is_tied[: len(mean), None]
            if self._columns is not None:
                self._eliminate([place for place in found if place is not None], parts)
        if self._columns is not None:
            self._columns.solve(parts)
        return b

    def _eliminate(self, known: list[int], parts: list[FloatArray]) -> None:
        fields = {j: self._subsets[j].distribution.with_ghosts(parts[j]) for j in known}
        for (i, j), matrix in self._terms:
            if j in known and i not in known:
                matrix.multiply_add(fields[j], parts[i], -1.0)

    def _weigh(self, diagonals: dict[int, FloatArray]) -> None:
        """The equations of a head and of a thickness are for volumes, and become ones of energy."""
        problem, self._weights = self._problem, np.ones(self._parts[-1][0].stop)
        weights, shape = self._split(self._weights), problem.shape
        for place, unknown in (
            (problem.head_place, shape and shape.head),
            (problem.thickness_place, shape and shape.thickness),
        ):
            if place is not None and unknown:
                weights[place][:] = unknown.weight
        diagonal = np.concatenate([diagonals[k].ravel() for k in range(len(weights))])
        self._gmres.scale_to(diagonal * self._weights**2)

    def _constrain(self, fixed: list[np.ndarray]) -> None:
        for (i, j), block in self._blocks.items():
            block.constrain(fixed[i], fixed[j])

    def _split(self, values: FloatArray) -> list[FloatArray]:
        return [values[part].reshape(-1, size) for part, size in self._parts]

    def _fold_the_tie(self) -> list[tuple[tuple[int, int], Extract]]:
        """The rows and columns of the tied velocities, as those of their mean."""
        if (tied := self._tied) is None:
            return []
        folded, is_tied = [], self._mean.is_tied
        for (i, j), block in self._blocks.items():
            for by_mean in product({False, i == 0}, {False, j == 0}):
                if any(by_mean):
                    row, column = (tied if m else k for k, m in zip((i, j), by_mean, strict=True))
                    within = is_tied[block.graph.link_rows] if by_mean[0] else True
                    within = within & (is_tied[block.graph.neighbours] if by_mean[1] else True)
                    sides = self._subsets[row], self._subsets[column]
                    folded.append(((row, column), Extract(block, *sides, within, by_mean)))
        return folded

    def _pieces_of_the_footprint(self) -> list[Piece]:
        problem, shape = self._problem, self._problem.shape
        factors = dict.fromkeys((0, self._tied, problem.thickness_place), 1.0)
        rows, in_columns = set(factors), problem.unknowns[0].function_space.levels > 1
        if shape and shape.head and shape.thickness:
            factors[problem.head_place] = -shape.head.draught_ratio
        whole = [Subset(subset.nodes) for subset in self._subsets]
        return [
            (
                Extract(
                    b, whole[i], whole[j], True, (in_columns and i == 0, in_columns and j == 0)
                ),
                factors[j],
            )
            for (i, j), b in self._blocks.items()
            if i in rows and j in factors
        ]
