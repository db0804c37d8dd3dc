"""The unknowns that a linear system really holds."""

from collections.abc import Mapping

import numpy as np

from cryofem.kernels._column_matrix import ColumnMatrix
from cryofem.meshes._arrays import FloatArray, IntArray
from cryofem.solvers._problem import Problem

type Blocks = Mapping[tuple[int, int], ColumnMatrix]


class Numbering:
    """Numbers the values that are not prescribed, rank after rank.

    Attributes:
        owned: How many of the numbers are this rank's.
    """

    def __init__(self, problem: Problem) -> None:
        spaces = [unknown.function_space for unknown in problem.unknowns]
        self.comm = spaces[0].nodes.comm
        self._local = np.zeros(len(problem.get()), dtype=np.int64)
        problem.split(self._local)[0][problem.fixed[: spaces[0].nodes.owned]] = -1
        self._solved = np.flatnonzero(self._local == 0)
        self.owned = len(self._solved)
        self._local[self._solved] = np.arange(self.owned)
        self._first = int(self.comm.scan(self.owned)) - self.owned
        numbers = problem.split(np.where(self._local < 0, -1, self._local + self._first))
        self._numbers = [
            space.nodes.distribution.with_ghosts(part).astype(np.int64).ravel()
            for space, part in zip(spaces, numbers, strict=True)
        ]

    def entries(self, blocks: Blocks) -> tuple[IntArray, IntArray]:
        """The row and the column of each entry of the blocks; -1 where it is left out."""
        indices = [block.entry_indices() for block in blocks.values()]
        rows, columns = (
            np.concatenate(
                [self._numbers[p[side]][i[side]] for p, i in zip(blocks, indices, strict=True)]
            )
            for side in (0, 1)
        )
        return rows, columns

    @property
    def own_numbers(self) -> IntArray:
        return self._first + np.arange(self.owned)

    def select(self, values: FloatArray) -> FloatArray:
        """From a vector of all the problem's owned values."""
        return values[self._solved]

    def extend(self, solution: FloatArray) -> FloatArray:
        """To a vector of all the problem's owned values, with zero for those prescribed."""
        return np.append(solution, 0.0)[self._local]
