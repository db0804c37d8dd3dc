"""Values at the nodes or in the cells of a mesh of triangles."""

import numpy as np

from cryofem.base import FloatArray, IntArray
from cryofem.files.reading.frames.frame import ROUND_OFF, Frame, Part, Stencil, weighted
from cryofem.files.reading.frames.sources import Area
from cryofem.meshes.footprints import areas
from cryofem.meshes.projections import transform, transform_window


class Triangles(Frame):
    """The values are one row: linear between the `points` or, if `in_cells`, constant in each."""

    has_neighbours = False

    def __init__(
        self, points: FloatArray, cells: IntArray, crs: str | None, *, in_cells: bool = False
    ) -> None:
        self.points, self.cells, self.crs, self._in_cells = points, cells, crs, in_cells
        self.shape = 1, len(cells if in_cells else points)

    def places(self, _rows: IntArray, columns: IntArray) -> FloatArray:
        if not self._in_cells:
            return np.asarray(self.points[columns])
        return np.asarray(self.points[self.cells[columns]].mean(axis=1))

    def part(self, area: Area) -> Part:
        self.cell_sizes(area)
        return Part(self, slice(0, 1), slice(0, self.shape[1]))

    def cell_sizes(self, area: Area) -> FloatArray:
        """Half those of its finest tenth."""
        corners = transform(self.points, self.crs, area.crs)[self.cells]
        if (window := area.window) is not None:
            is_near = (corners.max(axis=1) >= window[:2]) & (corners.min(axis=1) <= window[2:])
            if not len(corners := corners[is_near.all(axis=1)]):
                raise self._missed(transform_window(window, area.crs, self.crs))
        return np.full(2, np.sqrt(np.nanquantile(np.abs(areas(corners)), 0.1) / 2))

    def filled(self, values: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        is_known, places = ~np.isnan(values[0]), self.centres(None)[0]
        if is_known.all() or not is_known.any():
            return values
        return np.asarray(values[:, is_known][:, KDTree(places[is_known]).query(places)[1]])

    def new_stencil(self, points: FloatArray, crs: str | None) -> Stencil:
        import shapely

        corners = transform(self.points, self.crs, crs)[self.cells]
        sizes = np.abs(areas(corners))
        usable = np.flatnonzero(sizes > 0)
        tree = shapely.STRtree(shapely.polygons(corners[usable]))
        slack = ROUND_OFF * np.sqrt(np.median(sizes[usable]))
        point, cell = tree.query(shapely.points(points), predicate="dwithin", distance=slack)
        # A projection turns the cell at its antipode inside out, so the smallest is the true one.
        order = np.argsort(-sizes[usable[cell]], kind="stable")
        found = np.full(len(points), -1)
        found[point[order]] = usable[cell[order]]
        is_inside = found >= 0
        found[~is_inside] = usable[_nearest(corners[usable].mean(axis=1), points[~is_inside])]
        if self._in_cells:
            ones = np.ones((len(points), 1))
            return Stencil(weighted(found[:, None], ones, self.shape[1]), found, is_inside)
        shares, nodes = _barycentric(corners[found], points), self.cells[found]
        nearest = nodes[np.arange(len(nodes)), shares.argmax(axis=1)]
        return Stencil(weighted(nodes, shares, self.shape[1]), nearest, is_inside)

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.points, self.cells, np.array(self._in_cells)


def _nearest(candidates: FloatArray, points: FloatArray) -> IntArray:
    from scipy.spatial import KDTree

    return np.asarray(KDTree(candidates).query(points)[1])


def _barycentric(corners: FloatArray, points: FloatArray) -> FloatArray:
    """Those of a point beside its triangle are drawn onto the edge."""
    sides = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    local = np.linalg.solve(sides, (points - corners[:, 0])[..., None])[..., 0]
    shares = np.column_stack([1 - local.sum(axis=1), local])
    shares[shares < ROUND_OFF] = 0
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))
