"""Between the velocity in columns and its horizontal mean over the depth."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.solvers.problem import Extent, Problem
from cryofem.solvers.subsets import Subset

_SLOW = 1e-6  # m/yr


class MeanVelocity:
    """A tied column has the tie's profile. Any other is taken to keep the one that it has.

    Attributes:
        is_tied: At the local nodes.
        not_free: The velocities that are prescribed or tied; `at_sides` lacks those that are tied
            to a mean that is free.
        spread: Each node's column for a unit of each component of its mean.
    """

    def __init__(self, problem: Problem, extent: Extent) -> None:
        self._velocity, self._tie = problem.unknowns[0], extent.tie
        space = self._space = self._velocity.function_space
        self.is_tied = np.zeros(space.nodes.size, dtype=bool)
        self.not_free = self.at_sides = problem.fixed
        if tie := extent.tie:
            self.is_tied = space.nodes.in_cells(extent.cells[tie.place])
            self.not_free, self.at_sides = problem.fixed.copy(), problem.fixed.copy()
            self._horizontal(self.not_free)[self.is_tied] = True
            self._horizontal(self.at_sides)[self.is_tied] = tie.fixed[self.is_tied, None]

    def update(self) -> None:
        space, dimension = self._space, self._space.nodes.dimension
        if space.levels == 1:
            self.spread: FloatArray = np.zeros(0)
            return
        values = self._velocity.x.array.reshape(-1, space.column_size)
        speeds = np.linalg.norm(self._horizontal(values), axis=2) + _SLOW
        profiles = speeds / (speeds @ space.profile.weights)[:, None]
        if tie := self._tie:
            profiles[self.is_tied] = 1 if tie.profiles is None else tie.profiles[self.is_tied]
        self._profiles = profiles[..., None] * ~self._horizontal(self.at_sides)
        spread = np.zeros((*profiles.shape, space.width, dimension))
        spread[..., range(dimension), range(dimension)] = self._profiles
        self.spread = spread.reshape(len(spread), space.column_size, dimension)

    def force(self, forces: FloatArray, subset: Subset) -> FloatArray:
        """On the mean at all owned nodes, from those on the subset's columns."""
        total = np.zeros((self._space.nodes.owned, self._space.nodes.dimension))
        total[subset.own] = np.einsum("nc,ncd->nd", forces, self.spread[subset.own])
        return total

    def gather(self, forces: FloatArray, on_mean: FloatArray) -> None:
        """Move those on the tied velocities to their mean. Rows are the owned nodes."""
        tied, horizontal = np.flatnonzero(self.is_tied[: len(forces)]), self._horizontal(forces)
        on_mean[tied] += np.einsum("nld,nld->nd", horizontal[tied], self._profiles[tied])
        on_mean *= self._profiles[: len(forces), -1] != 0
        horizontal[tied] = 0

    def follow(self, mean: FloatArray, velocity: FloatArray) -> None:
        """Set the tied velocities."""
        tied = np.flatnonzero(self.is_tied[: len(mean)])
        self._horizontal(velocity)[tied] = self._profiles[tied] * mean[tied, None]

    def _horizontal(self, values: np.ndarray) -> np.ndarray:
        space = self._space
        return values.reshape(len(values), space.levels, space.width)[..., : space.nodes.dimension]
