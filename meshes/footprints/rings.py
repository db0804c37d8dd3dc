"""Names for the boundary of a footprint that comes without any."""

import numpy as np
from scipy import sparse

from cryofem.meshes.footprints.footprint import Footprint
from cryofem.meshes.footprints.triangles import boundary_edges, cross


def with_named_rings(footprint: Footprint) -> Footprint:
    """With "outline" and any "holes", or a flowline's "left" and "right"."""
    points, cells = footprint.points, footprint.cells
    if footprint.dimension == 1:
        return Footprint(points, cells, {"left": [points.argmin()], "right": [points.argmax()]})
    edges = boundary_edges(cells)
    graph = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(len(points),) * 2)
    rings = sparse.csgraph.connected_components(graph, directed=False)[1][edges[:, 0]]
    is_outer = np.bincount(rings, cross(*(points - points[0])[edges.T]))[rings] > 0
    names = {"outline": edges[is_outer], "holes": edges[~is_outer]}
    return Footprint(points, cells, {name: part for name, part in names.items() if len(part)})
