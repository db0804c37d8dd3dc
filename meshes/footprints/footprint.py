"""The map-plane mesh under the ice."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import FloatArray, InputError, IntArray
from cryofem.meshes.footprints.triangles import angles, areas, radius_ratios, side_lengths

FACET_CORNERS = {1: np.array([[0], [1]]), 2: np.array([[1, 2], [0, 2], [0, 1]])}


class Footprint:
    """Intervals or triangles in the map plane. Every rank holds the whole footprint.

    Args:
        points: Coordinates in m, shape (points, 1) or (points, 2).
        cells: Rows of indices into `points`, in either orientation.
        boundaries: Named parts of the boundary, each as rows of indices into `points`: one index
            a row on a flowline, two (an edge) otherwise.
        same_as: For a periodic footprint, the index of the point that each point repeats, or its
            own index. A period must be at least three cells long.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        boundaries: Mapping[str, ArrayLike] | None = None,
        same_as: ArrayLike | None = None,
    ) -> None:
        self.points: FloatArray = np.array(points, dtype=np.float64)
        self.cells: IntArray = np.array(cells, dtype=np.int64)
        self._check_shapes()
        self.boundaries: dict[str, IntArray] = {
            name: np.array(facets, dtype=np.int64).reshape(-1, self.dimension)
            for name, facets in (boundaries or {}).items()
        }
        self.same_as: IntArray = np.array(
            range(len(self.points)) if same_as is None else same_as, dtype=np.int64
        )
        sizes = signed_sizes(self.points, self.cells)
        if not np.all(np.abs(sizes) > 0):
            raise InputError(f"footprint: cell {np.argmin(np.abs(sizes))} has no extent")
        self.cells[sizes < 0, -2:] = self.cells[sizes < 0, :-3:-1]

    @property
    def dimension(self) -> int:
        """1 for a flowline, 2 for a map."""
        return int(self.points.shape[1])

    @property
    def cell_sizes(self) -> FloatArray:
        """Length (m) or area (m²) of each cell."""
        return signed_sizes(self.points, self.cells)

    def quality(self) -> dict[str, float]:
        """The number of triangles, their quality, and the range of their angles and edges.

        Quality is q = 2 r_in / r_out, from the radii of the inscribed and circumscribed circles:
        1 for an equilateral triangle, and 0 for a flat one.
        """
        if self.dimension != 2:
            raise InputError("footprint: a flowline has no triangles, and so no quality")
        corners = self.points[self.cells]
        ratios, edges = radius_ratios(corners), side_lengths(corners)
        degrees = np.degrees(angles(corners))
        return {
            "triangles": len(self.cells),
            "mean_quality": float(ratios.mean()),
            "min_quality": float(ratios.min()),
            "min_angle_deg": float(degrees.min()),
            "max_angle_deg": float(degrees.max()),
            "min_edge_m": float(edges.min()),
            "max_edge_m": float(edges.max()),
        }

    def _check_shapes(self) -> None:
        if self.points.ndim != 2 or self.dimension not in (1, 2):
            raise InputError(
                f"footprint: points need 1 or 2 columns, not shape {self.points.shape}"
            )
        if not np.isfinite(self.points).all():
            raise InputError("footprint: points must be finite")
        if self.cells.shape[1:] != (self.dimension + 1,) or len(self.cells) == 0:
            raise InputError(
                f"footprint: cells need {self.dimension + 1} columns and at least one row, "
                f"not shape {self.cells.shape}"
            )
        ends = int(self.cells.min()), int(self.cells.max())
        if ends != (0, len(self.points) - 1) or not np.bincount(self.cells.ravel()).all():
            raise InputError("footprint: cells must use every point, and no index beyond them")


def signed_sizes(points: FloatArray, cells: IntArray) -> FloatArray:
    corners = points.take(cells, axis=0)
    return areas(corners) if points.shape[1] == 2 else corners[:, 1, 0] - corners[:, 0, 0]
