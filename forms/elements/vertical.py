"""Piecewise polynomials of σ, the height above the base as a fraction of the thickness."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from cryofem.base import FloatArray
from cryofem.forms.elements.products import vertical_nodes


def gauss(points: int) -> tuple[FloatArray, FloatArray]:
    """Heights and weights on [0, 1]."""
    heights, weights = legendre.leggauss(points)
    return (heights + 1) / 2, weights / 2


@dataclass(frozen=True, eq=False)
class Profile:
    """In each layer, the polynomial through the values at `heights` (fractions of the layer).

    Attributes:
        interfaces: σ at the layers' limits.
        step: How many values a layer adds: one fewer than `heights` if layers share their ends.
    """

    interfaces: FloatArray
    heights: FloatArray
    step: int
    _integrations: dict["Profile", FloatArray] = field(default_factory=dict)
    _interpolations: dict["Profile", FloatArray] = field(default_factory=dict)

    @classmethod
    def of_element(cls, interfaces: FloatArray, degree: int) -> Self:
        if degree == 0:
            return cls.at_gauss_points(interfaces[[0, -1]], 1)
        return cls(interfaces, vertical_nodes(degree), degree)

    @classmethod
    def at_gauss_points(cls, interfaces: FloatArray, points: int) -> Self:
        return cls(interfaces, gauss(points)[0], points)

    @cached_property
    def sigma(self) -> FloatArray:
        """Where the values are."""
        positions = self.interfaces[:-1, None] + np.outer(np.diff(self.interfaces), self.heights)
        return np.append(
            positions[:, : self.step], self.interfaces[-1:][: len(self.heights) - self.step]
        )

    @cached_property
    def weights(self) -> FloatArray:
        """For the integral over the whole column."""
        return self.integration(np.ones(1))[0]

    def interpolation(self, sigma: FloatArray) -> FloatArray:
        """The matrix from the values to those at `sigma`."""
        layers, degree = len(self.interfaces) - 1, len(self.heights) - 1
        layer = np.clip(np.searchsorted(self.interfaces, sigma, side="right") - 1, 0, layers - 1)
        within = (sigma - self.interfaces[layer]) / np.diff(self.interfaces)[layer]
        at_heights = legendre.legvander(2 * self.heights - 1, degree)
        basis = legendre.legvander(2 * within - 1, degree) @ np.linalg.inv(at_heights)
        matrix = np.zeros((len(sigma), len(self.sigma)))
        np.put_along_axis(matrix, layer[:, None] * self.step + np.arange(degree + 1), basis, axis=1)
        return matrix

    def interpolation_to(self, other: "Profile") -> FloatArray:
        """The transpose of `interpolation` for the points of another profile; it is kept."""
        if other not in self._interpolations:
            self._interpolations[other] = self.interpolation(other.sigma).T
        return self._interpolations[other]

    def integration_to(self, other: "Profile") -> FloatArray:
        """The transpose of `integration` for the points of another profile; it is kept."""
        if other not in self._integrations:
            self._integrations[other] = self.integration(other.sigma).T
        return self._integrations[other]

    def integration(self, sigma: FloatArray) -> FloatArray:
        """The matrix from the values to their integrals from 0 to each of `sigma`."""
        heights, weights = gauss(len(self.heights))
        matrix = np.zeros((len(sigma), len(self.sigma)))
        for lower, upper in zip(self.interfaces[:-1], self.interfaces[1:], strict=True):
            lengths = np.clip(sigma, lower, upper) - lower
            for height, weight in zip(heights, weights, strict=True):
                matrix += (weight * lengths)[:, None] * self.interpolation(lower + height * lengths)
        return matrix
