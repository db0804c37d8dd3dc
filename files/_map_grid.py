"""Values on a rectangular map grid."""

from dataclasses import dataclass, replace

import numpy as np

from cryofem.meshes._arrays import FloatArray, IntArray

_EDGE_TOLERANCE = 1e-6  # in grid cells


@dataclass(frozen=True)
class Grid:
    """`values` of shape (len(y), len(x)), NaN where missing, on ascending axes in m.

    It is a function of map coordinates, as meshes and laws take them. `crs` is its projection.
    """

    x: FloatArray
    y: FloatArray
    values: FloatArray
    crs: str | None = None

    def __call__(self, x: FloatArray) -> FloatArray:
        return self.sample(x[:2].T)

    def sample(self, points: FloatArray) -> FloatArray:
        """Interpolate bilinearly at rows of x and y (m), from the neighbours that have a value.

        The result is NaN where none has, and outside the grid. Rows of x alone lie at y = 0.
        """
        column, right = _locate(self.x, points[:, 0])
        row, up = _locate(self.y, points[:, 1] if points.shape[1] > 1 else 0 * right)
        total, weights = np.zeros((2, len(points)))
        for j, i in np.ndindex(2, 2):
            values = self.values[row + j, column + i]
            weight = (right if i else 1 - right) * (up if j else 1 - up) * ~np.isnan(values)
            total += weight * np.nan_to_num(values)
            weights += weight
        return np.asarray(total / np.where(weights > 0, weights, np.nan))

    def filled(self) -> "Grid":
        """A grid in which each missing value is replaced by the nearest that is present."""
        missing = np.isnan(self.values)
        if not missing.any():
            return self
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
        return replace(self, values=self.values[tuple(nearest)])


def _locate(axis: FloatArray, positions: FloatArray) -> tuple[IntArray, FloatArray]:
    """The interval that holds each position, and the fraction of the way along it or NaN."""
    index = np.clip(np.searchsorted(axis, positions) - 1, 0, len(axis) - 2)
    fraction = (positions - axis[index]) / (axis[index + 1] - axis[index])
    inside = np.abs(fraction - 0.5) <= 0.5 + _EDGE_TOLERANCE
    return index, np.where(inside, np.clip(fraction, 0, 1), np.nan)
