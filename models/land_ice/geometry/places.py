"""Words for a place on the map, for messages."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.meshes.columns import ColumnMesh, Nodes
from cryofem.models.land_ice.geometry.cover import Cover


def place_of_greatest(mesh: ColumnMesh, cover: Cover, nodes: Nodes, sizes: FloatArray) -> str:
    """The place of the vertex by the greatest of `sizes` at owned nodes, and what is there."""
    vertices = mesh.nodes(1)
    sizes = nodes.distribution.with_ghosts(np.nan_to_num(sizes[: nodes.owned], nan=np.inf))
    in_cells = sizes[nodes.cell_nodes].max(axis=1, keepdims=True)
    corners = np.unique(vertices.cell_nodes[in_cells[:, 0] == in_cells.max(initial=0)])
    bed = vertices.interpolate(mesh.geometry_nodes, mesh.bed) + vertices.points @ mesh.tilt
    slope = np.linalg.norm(mesh.geometry_nodes.gradient(mesh.surface.array) + mesh.tilt, axis=1)
    slope = vertices.interpolate(mesh.geometry_nodes, slope)
    places = {" at a front": cover.body.at_front, " on the mesh's edge": vertices.on_boundary()}
    found = []
    if len(corners):
        peak = nodes.points[sizes.argmax()]
        vertex = corners[np.linalg.norm(vertices.points[corners] - peak, axis=1).argmin()]
        axes = zip("xy", vertices.points[vertex], strict=False)
        there = _kind(cover, vertex) + "".join(w for w, marks in places.items() if marks[vertex])
        words = (
            f"{', '.join(f'{name} = {value:.0f} m' for name, value in axes)} ({there}; "
            f"bed at {bed[vertex]:.0f} m, surface slope {slope[vertex]:.2g})"
        )
        found.append((float(sizes.max()), words))
    return max(mesh.comm.allreduce(found))[1]


def describe_icebergs(mesh: ColumnMesh, cover: Cover) -> str:
    """Their volume and the place of the thickest; empty if there is none."""
    vertices = mesh.nodes(1)
    if cover.body.is_whole:
        return ""
    thickness = cover.thickness * (cover.adrift & ~mesh.is_bare(cover.thickness))
    if not vertices.anywhere(thickness):
        return ""
    volume = volume_in_words(mesh, vertices.integrate(thickness))
    place = place_of_greatest(mesh, cover, vertices, thickness)
    return f"{volume} of ice is adrift as icebergs, the thickest at {place}"


def volume_in_words(mesh: ColumnMesh, volume: float) -> str:
    """From m³, or from m² on a flowline."""
    units = "km³" if mesh.dimension == 2 else "km³ per km of width"
    return f"{volume / 1e3 ** (mesh.dimension + 1):.3g} {units}"


def _kind(cover: Cover, vertex: int) -> str:
    if not cover.ice[vertex]:
        return "open water" if cover.afloat[vertex] else "bare ground"
    footing = "floating" if cover.afloat[vertex] else "grounded"
    return f"{footing} ice {cover.thickness[vertex]:.0f} m thick" + " on a lake" * int(
        cover.lake[vertex]
    )
