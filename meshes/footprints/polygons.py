"""Polygons with holes: checked with Shapely, filled with triangles by Gmsh."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from cryofem.base import FloatArray, InputError
from cryofem.meshes.footprints.footprint import Footprint
from cryofem.meshes.footprints.gmsh_models import generate, gmsh_model

_COINCIDENT = 1e-9  # as a fraction of a ring's extent
_GRADING_CELLS = 2


def checked_polygon(outline: ArrayLike, holes: Iterable[ArrayLike] = ()) -> shapely.Polygon:
    """The polygon, or an InputError that says which ring is at fault, and where."""
    exterior = _checked_ring(outline, "the outline")
    interiors = [_checked_ring(hole, f"hole {i}") for i, hole in enumerate(holes, start=1)]
    for i, hole in enumerate(interiors, start=1):
        if not exterior.contains_properly(hole):
            raise InputError(f"polygon: hole {i} must lie inside the outline without touching it")
    if interiors:
        for i, j in shapely.STRtree(interiors).query(interiors, predicate="intersects").T:
            if i < j:
                raise InputError(f"polygon: holes {i + 1} and {j + 1} touch or overlap")
    return shapely.Polygon(exterior.exterior, [hole.exterior for hole in interiors])


def triangulate(polygons: Sequence[shapely.Polygon], resolution: float) -> Footprint:
    """Fill `polygons` with triangles of size `resolution` (m); each side becomes one edge."""
    origin = shapely.total_bounds(polygons)[:2]
    options = {"Mesh.MeshSizeMax": resolution, "Mesh.MeshSizeExtendFromBoundary": 0}
    boundaries: dict[str, list[int]] = {"outline": [], "holes": []}
    with gmsh_model(options) as model:
        for polygon in polygons:
            rings = [np.array(ring.coords)[:-1] - origin for ring in shapely.get_rings(polygon)]
            exterior, *interiors = loops = [_add_ring(model.geo, ring) for ring in rings]
            model.geo.addPlaneSurface([model.geo.addCurveLoop(lines) for lines in loops])
            boundaries["outline"] += exterior
            boundaries["holes"] += [line for lines in interiors for line in lines]
        _grade_from(model, boundaries["outline"] + boundaries["holes"], resolution)
        shifted = generate(model, boundaries)
    return Footprint(shifted.points + origin, shifted.cells, shifted.boundaries)


def _add_ring(geo: Any, corners: FloatArray) -> list[int]:
    points = [geo.addPoint(x, y, 0) for x, y in corners]
    lines = [geo.addLine(*ends) for ends in zip(points, points[1:] + points[:1], strict=True)]
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 2)
    return lines


def _grade_from(model: Any, lines: list[int], resolution: float) -> None:
    """Let cells grow from the length of the nearest boundary edge to `resolution`."""
    fields = model.mesh.field
    field = fields.add("Extend")
    fields.setNumbers(field, "CurvesList", lines)
    fields.setNumber(field, "DistMax", _GRADING_CELLS * resolution)
    fields.setNumber(field, "SizeMax", resolution)
    fields.setAsBackgroundMesh(field)


def _checked_ring(points: ArrayLike, name: str) -> shapely.Polygon:
    try:
        corners = np.array(points, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"polygon: {name} must be rows of two numbers, x and y") from None
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
        raise InputError(
            f"polygon: {name} must be three or more rows of x and y, not shape {corners.shape}"
        )
    if not np.isfinite(corners).all():
        raise InputError(f"polygon: {name} has a coordinate that is not finite")
    steps = np.linalg.norm(corners - np.roll(corners, -1, axis=0), axis=1)
    corners = corners[steps > _COINCIDENT * np.ptp(corners, axis=0).max()]
    if len(corners) < 3 or shapely.MultiPoint(corners).convex_hull.area == 0:
        raise InputError(f"polygon: {name} encloses no area")
    ring = shapely.Polygon(corners)
    if not ring.is_valid:
        place = shapely.is_valid_reason(ring).partition("[")[2].rstrip("]").replace(" ", ", ")
        raise InputError(f"polygon: {name} crosses or touches itself at ({place})")
    return ring
