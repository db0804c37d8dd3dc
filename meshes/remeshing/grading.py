"""Footprints that are fine in given places, and grow gently away from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpi4py import MPI
import numpy as np
import shapely
from scipy.spatial import KDTree

from cryofem.base import FloatArray, on_root
from cryofem.meshes.footprints import Footprint, with_named_rings
from cryofem.meshes.remeshing.filling import fill
from cryofem.meshes.remeshing.metrics import UNIT_TRIANGLE_AREA, Background, isotropic
from cryofem.meshes.remeshing.region import Region
from cryofem.meshes.remeshing.sizing import fitting

_GROWTH = 0.2  # of an edge, from one to the next
_QUARTERS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) / 4


@dataclass(frozen=True)
class Focus:
    """Asks for edges of `size` within `reach` of its `points`, which are rows of x and y (m)."""

    points: FloatArray
    size: float
    reach: float = 0.0


def graded(
    patches: Sequence[shapely.Polygon],
    foci: Sequence[Focus],
    coarsest: float,
    comm: MPI.Comm,
    require_room: Callable[[float], None],
) -> Footprint:
    """Triangles with edges of min(coarsest, size + 0.2 max(distance − reach, 0)) over all foci.

    The boundary loses the corners that its local edges cannot follow. `require_room` sees ever
    better estimates of the number of triangles, before they are made. It may be collective, so
    every rank finds the sizes; the first makes the triangles.
    """
    region = Region(_spanned(patches), "graded")
    trees = [KDTree(focus.points - region.origin) for focus in foci]

    def size_at(points: FloatArray) -> FloatArray:
        sizes = np.full(len(points), coarsest)
        for focus, tree in zip(foci, trees, strict=True):
            felt = focus.reach + (coarsest - focus.size) / _GROWTH
            beyond = tree.query(points, distance_upper_bound=felt)[0] - focus.reach
            sizes = np.minimum(sizes, focus.size + _GROWTH * beyond.clip(0))
        return sizes

    inner = _samples(region, size_at, coarsest, require_room)
    return on_root(comm, lambda: _filled(region, inner, size_at))


def _filled(
    region: Region, inner: FloatArray, size_at: Callable[[FloatArray], FloatArray]
) -> Footprint:
    points = np.vstack([region.corners, inner[Background(region.corners).is_apart(inner)]])
    background, metrics = Background(points), isotropic(size_at(points))
    sides = region.sides(metrics)
    metrics = background.graded(fitting(metrics, points, sides), 1.5 * _GROWTH)
    mesh = fill(region, sides, background, metrics, np.linalg.eigvalsh(metrics)[:, 0] ** -0.5)
    return Footprint(mesh.points + region.origin, mesh.cells, mesh.boundaries)


def _spanned(patches: Sequence[shapely.Polygon]) -> Footprint:
    """Triangles between the polygons' own corners."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(patches))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    points, cells = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    return with_named_rings(Footprint(points, cells.reshape(-1, 3)))


def _samples(
    region: Region,
    size_at: Callable[[FloatArray], FloatArray],
    side: float,
    require_room: Callable[[float], None],
) -> FloatArray:
    """The centres of squares over the region, each quartered until it is about one edge wide."""
    x, y = (np.arange(-side / 2, end + side, side) for end in region.corners.max(axis=0))
    centres = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    kept, count = [], 0.0
    while len(centres):
        sizes = size_at(centres)
        triangles = region.contains(centres) * (side / sizes) ** 2 / UNIT_TRIANGLE_AREA
        require_room(count + triangles.sum())
        is_split = np.sqrt(2) * sizes < side
        is_split[is_split] = shapely.dwithin(region.shape, shapely.points(centres[is_split]), side)
        kept.append(centres[~is_split])
        count += triangles[~is_split].sum()
        centres = (centres[is_split, None] + side * _QUARTERS).reshape(-1, 2)
        side /= 2
    return np.concatenate(kept)
