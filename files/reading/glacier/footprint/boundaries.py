"""Names for the parts of a footprint's boundary."""

from dataclasses import dataclass

import numpy as np

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.meshes.footprints import Footprint, boundary_edges

_ALONG = 0.01  # of an edge's length: how far its ends may lie from a side of the bounding box


@dataclass(frozen=True)
class Rim:
    """All the edges of a footprint's boundary, or the two ends of a flowline, which has y = 0.

    Attributes:
        facets: Rows of indices into the footprint's points.
        ends: Their x and y in m, shape (facets, 1 or 2, 2).
        normals: Outward, of unit length.
        lengths: In m; 1 on a flowline.
    """

    facets: IntArray
    ends: FloatArray
    normals: FloatArray
    lengths: FloatArray

    @classmethod
    def of(cls, footprint: Footprint) -> "Rim":
        points, cells = footprint.points, footprint.cells
        if footprint.dimension == 1:
            facets = np.array([[points.argmin()], [points.argmax()]])
            ends = np.pad(points, [(0, 0), (0, 1)])[facets]
            return cls(facets, ends, np.array([[-1.0, 0], [1, 0]]), np.ones(2))
        facets = boundary_edges(cells)
        along = points[facets[:, 1]] - points[facets[:, 0]]
        lengths = np.linalg.norm(along, axis=1)
        return cls(facets, points[facets], along[:, ::-1] * [1, -1] / lengths[:, None], lengths)

    @property
    def middles(self) -> FloatArray:
        return np.asarray(self.ends.mean(axis=1))

    def among(self, facets: IntArray) -> BoolArray:
        """Whether each of its facets is one of these."""
        chosen = set(map(frozenset, facets.tolist()))
        return np.array([frozenset(facet) in chosen for facet in self.facets.tolist()])


def box_sides(rim: Rim) -> dict[str, BoolArray]:
    """The edges along the bounding box, named as `rectangle` names them."""
    low, high = rim.ends.min(axis=(0, 1)), rim.ends.max(axis=(0, 1))
    lines = {"left": (0, low), "right": (0, high), "front": (1, low), "back": (1, high)}
    return {
        name: np.abs(rim.ends[..., axis] - corner[axis]).max(axis=1) <= _ALONG * rim.lengths
        for name, (axis, corner) in lines.items()
    }


def numbered_sides(rim: Rim, corners: FloatArray) -> dict[str, BoolArray]:
    """The edges of "side1", from the first corner to the second, of "side2", and so on."""
    import shapely

    ends = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
    sides = shapely.linestrings(ends[np.any(ends[:, 0] != ends[:, 1], axis=1)])
    nearest = shapely.STRtree(sides).nearest(shapely.points(rim.middles))
    return {f"side{k + 1}": nearest == k for k in range(len(sides))}


def with_names(footprint: Footprint, rim: Rim, parts: dict[str, BoolArray]) -> Footprint:
    """With those of `parts` that are not empty. The names that it has keep their meaning."""
    boundaries = dict(footprint.boundaries)
    for name, chosen in parts.items():
        if chosen.any():
            boundaries.setdefault(name, rim.facets[chosen])
    return Footprint(footprint.points, footprint.cells, boundaries)
