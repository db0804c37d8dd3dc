"""The unknowns that a linear system really holds."""

from collections.abc import Mapping

import numpy as np

from cryofem.base import FloatArray, IntArray
from cryofem.kernels import ColumnMatrix
from cryofem.solvers.problem import Extent, Problem
from cryofem.solvers.sparse import Entries

type Blocks = Mapping[tuple[int, int], ColumnMatrix]


class Numbering:
    """Numbers the values that are neither prescribed nor beyond the extent, rank after rank.

    Attributes:
        owned: How many of the numbers are this rank's.
    """

    def __init__(self, problem: Problem, extent: Extent) -> None:
        spaces = [unknown.function_space for unknown in problem.unknowns]
        self.comm, owned = spaces[0].nodes.comm, spaces[0].nodes.owned
        self._local = np.zeros(len(problem.get()), dtype=np.int64)
        parts = problem.split(self._local)
        for part, space, cells in zip(parts, spaces, extent.cells, strict=False):
            part[~np.isin(np.arange(len(part)), space.nodes.cell_nodes[cells])] = -1
        fixed = (problem.fixed if extent.held is None else extent.held)[:owned]
        parts[0][fixed] = -1
        self._spaces, self._tie = spaces, extent.tie
        self._ratios: FloatArray | float = 1.0
        if tie := extent.tie:
            shape = owned, spaces[0].levels, spaces[0].width
            uniform, horizontal = parts[tie.place], parts[0].reshape(shape)[..., :-1]
            is_tied = uniform[:, 0] == 0
            uniform[tie.fixed[:owned]] = horizontal[is_tied] = -1
        self._solved = np.flatnonzero(self._local == 0)
        self.owned = len(self._solved)
        self._local[self._solved] = np.arange(self.owned)
        if tie:
            horizontal[is_tied] = uniform[is_tied, None]
        self._first = int(self.comm.scan(self.owned)) - self.owned
        numbers = problem.split(np.where(self._local < 0, -1, self._local + self._first))
        self._numbers = [
            space.nodes.distribution.with_ghosts(part).astype(np.int64)
            for space, part in zip(spaces, numbers, strict=True)
        ]

    def entries(self, blocks: Blocks) -> Entries:
        """The row and the column of each entry of the blocks; -1 where it is left out."""
        numbers = self._numbers
        return [block.entry_numbers(numbers[i], numbers[j]) for (i, j), block in blocks.items()]

    def values(self, blocks: Blocks) -> list[FloatArray]:
        """Those of the `entries`. It follows the tie's profiles from here on."""
        if self._tie is None or self._tie.profiles is None:
            return [block.blocks for block in blocks.values()]
        spaces, profiles = self._spaces, self._tie.profiles
        scales = [np.ones((space.nodes.size, space.column_size)) for space in spaces]
        scales[0].reshape(*profiles.shape, spaces[0].width)[..., :-1] = profiles[..., None]
        own = [
            scale[: space.nodes.owned].ravel() for scale, space in zip(scales, spaces, strict=True)
        ]
        self._ratios = np.concatenate(own)
        return [
            np.multiply(*block.entry_numbers(scales[i], scales[j])) * block.blocks
            for (i, j), block in blocks.items()
        ]

    @property
    def own_numbers(self) -> IntArray:
        return self._first + np.arange(self.owned)

    @property
    def left_out(self) -> IntArray:
        """The places without a number, in a vector of all the problem's owned values."""
        return np.flatnonzero(self._local < 0)

    def select(self, values: FloatArray) -> FloatArray:
        """One for each number, from a vector of all the problem's owned values."""
        return values[self._solved]

    def collect(self, residual: FloatArray) -> FloatArray:
        """Likewise, but the equations of values that share a number are added."""
        return np.bincount(self._local + 1, residual * self._ratios, self.owned + 1)[1:].astype(
            float
        )

    def extend(self, solution: FloatArray) -> FloatArray:
        """To a vector of all the problem's owned values, with zero for those left out."""
        return np.append(solution, 0.0)[self._local] * self._ratios
