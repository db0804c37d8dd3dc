"""Fields in columns as a snapshot for writers and plots."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from cryofem.base import Field, FloatArray, Snapshot
from cryofem.forms.elements import ColumnSpace
from cryofem.meshes.columns import ColumnMesh, Nodes

type Fields = dict[str, Field]

RATE = "m yr-1"


class InColumns(Protocol):
    @property
    def space(self) -> ColumnSpace: ...

    def fields(self, nodes: Nodes, sigma: FloatArray, /) -> Fields: ...


def column_snapshot(parts: Sequence[InColumns], at_vertices: Fields) -> Snapshot:
    """At the first part's nodes, on the finest of their levels. Collective."""
    mesh, nodes = parts[0].space.extruded, parts[0].space.nodes
    sigma = max([*(part.space.sigma for part in parts), mesh.interfaces], key=len)
    fields = {name: field for part in parts for name, field in part.fields(nodes, sigma).items()}
    return _on_points(mesh, nodes, sigma, fields | interpolated(at_vertices, mesh.nodes(1), nodes))


def interpolated(fields: Fields, source: Nodes, target: Nodes) -> Fields:
    return {
        name: replace(field, values=target.interpolate(source, field.values))
        for name, field in fields.items()
    }


def _on_points(mesh: ColumnMesh, nodes: Nodes, sigma: FloatArray, fields: Fields) -> Snapshot:
    """Periodic nodes are unrolled, and quadratic cells are split into linear ones."""
    lattice, partition = nodes.lattice, nodes.partition
    owned = slice(partition.cells.owned)
    cell_ids = partition.cell_ids[owned]
    point_ids, first, cell_points = np.unique(
        lattice.cell_points[cell_ids], return_index=True, return_inverse=True
    )
    rows = nodes.cell_nodes[owned].ravel()[first]
    points = lattice.points[point_ids]
    elevation = mesh.elevation(nodes, sigma)[rows] + (points @ mesh.tilt)[:, None]
    thickness = nodes.interpolate(mesh.geometry_nodes, mesh.thickness)[rows]
    surface, parts = elevation[:, -1], len(lattice.subcells)
    at_points: Mapping[str, Field] = {
        "thickness": Field(thickness, "m", "ice thickness", "land_ice_thickness"),
        "base": Field(surface - thickness, "m", "elevation of the ice base"),
        "surface": Field(surface, "m", "elevation of the ice surface", "surface_altitude"),
        **{name: replace(field, values=field.values[rows]) for name, field in fields.items()},
    }
    return Snapshot(
        comm=mesh.comm,
        points=points,
        point_ids=point_ids,
        cells=cell_points[:, lattice.subcells].reshape(-1, mesh.dimension + 1),
        cell_ids=(cell_ids[:, None] * parts + np.arange(parts)).ravel(),
        sigma=sigma,
        elevation=elevation,
        map_fields={name: field for name, field in at_points.items() if field.values.ndim == 1},
        volume_fields={name: field for name, field in at_points.items() if field.values.ndim > 1},
        degree=(len(sigma) - 1) // mesh.layers,
        crs=mesh.crs,
    )
