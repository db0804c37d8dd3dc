"""The map-plane mesh under land ice: its shapes, its nodes, and lines across it."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.meshes.footprints.cuts import Cuts, crossings
    from cryofem.meshes.footprints.footprint import FACET_CORNERS, Footprint, signed_sizes
    from cryofem.meshes.footprints.gmsh_models import generate, gmsh_model
    from cryofem.meshes.footprints.lattice import (
        CELL_TYPES,
        EDGE_CORNERS,
        Lattice,
        lagrange,
        pair_keys,
    )
    from cryofem.meshes.footprints.margins import without_detail
    from cryofem.meshes.footprints.polygons import checked_polygon, triangulate
    from cryofem.meshes.footprints.rings import with_named_rings
    from cryofem.meshes.footprints.shapes import (
        cell_count,
        interval,
        polygon,
        rectangle,
        require_lengths,
        widened,
    )
    from cryofem.meshes.footprints.tracing import TRACE_OF_ICE, trace, traced_patches
    from cryofem.meshes.footprints.triangles import (
        angles,
        areas,
        boundary_edges,
        cross,
        edge_pairs,
        faces_boundary,
        flipped,
        harmless,
        is_unrivalled,
        on_boundary,
    )
else:
    __getattr__ = on_first_use(__name__)
