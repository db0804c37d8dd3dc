"""A region filled by Gmsh with triangles of given sizes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cryofem.base import FloatArray, IntArray
from cryofem.meshes.footprints import Footprint, generate, gmsh_model
from cryofem.meshes.remeshing.metrics import Background, lengths
from cryofem.meshes.remeshing.region import Region

_OPTIONS = {"Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.MeshSizeFromPoints": 0}
_SAMPLES_PER_EDGE = 8


def fill(
    region: Region, sides: IntArray, background: Background, metrics: FloatArray, sizes: FloatArray
) -> Footprint:
    """Mesh what `sides` enclose, in the region's coordinates.

    The boundary's edges follow the background's `metrics`, and the others its `sizes` (m).
    """
    stations = _divide(region.corners[sides], background, metrics)
    with gmsh_model(_OPTIONS) as model:
        geo = model.geo
        places = dict.fromkeys(map(tuple, region.corners[sides[:, 0]]))
        corners = {place: geo.addPoint(*place, 0) for place in places}
        lines = {}
        for side, between in zip(sides, stations, strict=True):
            start, end = (corners[tuple(place)] for place in region.corners[side])
            points = [start, *(geo.addPoint(x, y, 0) for x, y in between), end]
            lines[side[0]] = list(map(geo.addLine, points, points[1:]))
            for line in lines[side[0]]:
                geo.mesh.setTransfiniteCurve(line, 2)

        def along(starts: IntArray) -> list[int]:
            return [line for start in starts for line in lines.get(start, [])]

        for rings in region.patches:
            geo.addPlaneSurface([geo.addCurveLoop(along(ring)) for ring in rings])
        boundaries = {name: along(np.flatnonzero(on)) for name, on in region.names.items()}
        with _sized_by(model, background, sizes):
            return generate(model, boundaries)


def _divide(sides: FloatArray, background: Background, metrics: FloatArray) -> list[FloatArray]:
    """For each side, the points that cut it into equal edges of about unit length."""
    spans = sides[:, 1] - sides[:, 0]
    most_edges = np.linalg.norm(spans, axis=1) * np.sqrt(metrics.trace(axis1=1, axis2=2).max())
    counts = np.ceil(_SAMPLES_PER_EDGE * most_edges).astype(np.int64)
    side = np.repeat(np.arange(len(sides)), counts)
    share = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    sampled = background.interpolate(metrics, sides[side, 0] + share[:, None] * spans[side])
    steps = np.split(lengths(sampled, spans[side]) / counts[side], np.cumsum(counts)[:-1])
    stations = []
    for start, span, step in zip(sides[:, 0], spans, steps, strict=True):
        distance = np.append(0, np.cumsum(step))
        marks = np.linspace(0, distance[-1], max(1, round(distance[-1])) + 1)[1:-1]
        shares = np.interp(marks, distance, np.linspace(0, 1, len(distance)))
        stations.append(start + shares[:, None] * span)
    return stations


@contextmanager
def _sized_by(model: Any, background: Background, sizes: FloatArray) -> Iterator[None]:
    import gmsh

    cells = background.cells
    xyz = np.pad(background.points, [(0, 0), (0, 1)])[cells].swapaxes(1, 2)
    rows = np.hstack([xyz.reshape(len(cells), -1), sizes[cells]])
    view = gmsh.view.add("cryofem sizes")
    try:
        gmsh.view.addListData(view, "ST", len(cells), rows.ravel())
        field = model.mesh.field.add("PostView")
        model.mesh.field.setNumber(field, "ViewTag", view)
        model.mesh.field.setAsBackgroundMesh(field)
        yield
    finally:
        gmsh.view.remove(view)
