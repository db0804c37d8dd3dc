"""A flow model's state as a snapshot for writers and plots."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cryofem.meshes._snapshot import Field, Snapshot
from cryofem.models._stress_balance import StressBalance

_SPEED = "m yr-1"


def flow_snapshot(flow: StressBalance) -> Snapshot:
    """The geometry and the flow at the velocity's nodes. Collective."""
    mesh, space = flow.mesh, flow._space
    nodes, dimension = space.nodes, mesh._dimension
    elevation = mesh._elevation(nodes, space.sigma)
    velocity = flow._full_velocity()
    if dimension == 1:
        velocity = np.insert(velocity, 1, 0, axis=2)
    horizontal_speed = np.linalg.norm(velocity[..., :2], axis=2)
    thickness = nodes.interpolate(mesh._geometry_nodes, mesh._thickness)
    map_fields = {
        "thickness": Field(thickness, "m", "ice thickness", "land_ice_thickness"),
        "surface_speed": Field(horizontal_speed[:, -1], _SPEED, "horizontal speed at the surface"),
        "basal_speed": Field(horizontal_speed[:, 0], _SPEED, "horizontal speed at the base"),
    }
    volume_fields = {
        "velocity": Field(velocity, _SPEED, "ice velocity"),
        "speed": Field(np.linalg.norm(velocity, axis=2), _SPEED, "ice speed"),
    }
    if (pressure := flow._pressure()) is not None:
        volume_fields["pressure"] = Field(pressure, "Pa", "ice pressure")

    lattice, partition = nodes.lattice, nodes.partition
    owned = slice(partition.cells.owned)
    cell_ids = partition.cell_ids[owned]
    point_ids, first, cell_points = np.unique(
        lattice.cell_points[cell_ids], return_index=True, return_inverse=True
    )
    rows = nodes.cell_nodes[owned].ravel()[first]
    points = lattice.points[point_ids]
    elevation = elevation[rows] + (points @ mesh._tilt)[:, None]
    parts = len(lattice.subcells)

    def at_points(fields: Mapping[str, Field]) -> dict[str, Field]:
        return {name: replace(field, values=field.values[rows]) for name, field in fields.items()}

    surface = elevation[:, -1]
    return Snapshot(
        comm=mesh.comm,
        points=points,
        point_ids=point_ids,
        cells=cell_points[:, lattice.subcells].reshape(-1, dimension + 1),
        cell_ids=(cell_ids[:, None] * parts + np.arange(parts)).ravel(),
        sigma=space.sigma,
        elevation=elevation,
        map_fields={
            "base": Field(surface - thickness[rows], "m", "elevation of the ice base"),
            "surface": Field(surface, "m", "elevation of the ice surface", "surface_altitude"),
            **at_points(map_fields),
        },
        volume_fields=at_points(volume_fields),
    )
