"""A column of a snapshot, with its polynomials in each layer."""

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from cryofem.base import FloatArray, InputError, Snapshot
from cryofem.meshes.footprints import Footprint, Lattice

_POINTS_IN_A_LAYER = 17


class Probe:
    """At any map point of a whole snapshot, and of others on its footprint."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._lattice = Lattice(Footprint(snapshot.points, snapshot.cells), 1)

    def at_levels(self, values: FloatArray, point: FloatArray) -> FloatArray:
        try:
            return np.asarray(self._lattice.evaluate(values, point[None])[0])
        except InputError as error:
            raise InputError(f"probe: {error}") from None

    def column(self, snapshot: Snapshot, values: FloatArray, point: FloatArray) -> FloatArray:
        """Two rows, elevations and values, at the levels from the base up."""
        return np.array([self.at_levels(field, point) for field in (snapshot.elevation, values)])


def dense_profile(snapshot: Snapshot, column: FloatArray) -> FloatArray:
    """A probe's `column`, with enough points between its levels to draw it."""
    pieces = []
    for first in range(0, len(snapshot.sigma) - 1, snapshot.degree):
        layer = slice(first, first + snapshot.degree + 1)
        sigma = snapshot.sigma[layer]
        polynomial = BarycentricInterpolator(sigma, column.T[layer])
        pieces.append(polynomial(np.linspace(sigma[0], sigma[-1], _POINTS_IN_A_LAYER)))
    return np.concatenate(pieces).T
