"""The part of each cell in which a linear field is not negative."""

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.meshes.footprints.footprint import Footprint
from cryofem.meshes.footprints.lattice import EDGE_CORNERS


class Cuts:
    """The field's zero cuts a small simplex off the corner that is alone on its side.

    Args:
        values: At the corners of intervals or triangles, shape (cells, corners).

    Attributes:
        background: Whether a cell, but for that simplex, belongs to the part.
        cells: Those that are cut.
        signed_shares: Of the simplex in each of them; negative where it does not belong.
    """

    def __init__(self, values: FloatArray) -> None:
        is_inside, corners = values >= 0, values.shape[1]
        count = is_inside.sum(axis=1)
        self.background: BoolArray = count > 1
        self.cells = np.flatnonzero((count > 0) & (count < corners))
        lone = (is_inside[self.cells] != self.background[self.cells, None]).argmax(axis=1)
        self._order = (lone[:, None] + np.arange(corners)) % corners
        ordered = values[self.cells[:, None], self._order]
        self._reach = ordered[:, :1] / (ordered[:, :1] - ordered[:, 1:])
        self.signed_shares: FloatArray = self._reach.prod(axis=1) * (
            1 - 2 * self.background[self.cells]
        )

    @property
    def shares(self) -> FloatArray:
        """Of the part in every cell."""
        shares = self.background.astype(float)
        shares[self.cells] += self.signed_shares
        return shares

    def to_cell(self, points: FloatArray) -> FloatArray:
        """Reference points of the simplices as those of their cells: (cells, points, dimension)."""
        corners = np.eye(self._order.shape[1])[self._order][..., 1:]
        edges = self._reach[..., None] * (corners[:, 1:] - corners[:, :1])
        along = (points[:, k, None] * edges[:, None, k] for k in range(points.shape[1]))
        return np.asarray(corners[:, :1] + sum(along))


def crossings(footprint: Footprint, values: FloatArray) -> FloatArray:
    """The points on edges where a linear field passes from zero or more to less, in order of x."""
    edges = footprint.cells[:, EDGE_CORNERS[footprint.dimension]].reshape(-1, 2)
    edges = np.unique(np.sort(edges[(values[edges] >= 0).sum(axis=1) == 1]), axis=0)
    start, end = footprint.points[edges.T]
    points = start + values[edges[:, :1]] / -np.diff(values[edges]) * (end - start)
    return points[np.argsort(points[:, 0], kind="stable")]
