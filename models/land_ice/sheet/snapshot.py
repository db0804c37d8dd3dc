"""A land-ice model's state as a snapshot for writers and plots."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cryofem.base import Field, FloatArray, Snapshot
from cryofem.forms import MELTING_POINT
from cryofem.meshes.columns import ExtrudedMesh, Nodes
from cryofem.models.land_ice.flow.common import StressBalance, resample
from cryofem.models.land_ice.flow.coupled import Coupled
from cryofem.models.land_ice.sheet.ice_sheet import IceSheet
from cryofem.models.land_ice.thermal import Enthalpy

type Fields = dict[str, Field]

_RATE = "m yr-1"


def land_ice_snapshot(model: StressBalance | IceSheet | Enthalpy) -> Snapshot:
    """At the velocity's nodes, on the finer of its levels and the enthalpy's. Collective."""
    parts = [model.flow, model.thermal] if isinstance(model, IceSheet) else [model]
    spaces = [part._space for part in parts if part is not None]
    nodes, sigma = (
        spaces[0].nodes,
        max([*(s.sigma for s in spaces), model.mesh._interfaces], key=len),
    )
    fields: Fields = {}
    for part in parts:
        if isinstance(part, StressBalance):
            fields |= _flow_fields(part, sigma)
        elif part is not None:
            fields |= _thermal_fields(part, nodes, sigma)
    if isinstance(model, IceSheet):
        rate = nodes.interpolate(model._nodes, model._rate)
        fields["thickness_rate"] = Field(rate, _RATE, "change of thickness in the last step")
    return _on_points(model.mesh, nodes, sigma, fields)


def _flow_fields(flow: StressBalance, sigma: FloatArray) -> Fields:
    space = flow._space
    velocity = flow._full_velocity(sigma) * flow._has_ice()[:, None, None]
    if flow.mesh._dimension == 1:
        velocity = np.insert(velocity, 1, 0, axis=2)
    horizontal_speed = np.linalg.norm(velocity[..., :2], axis=2)
    fields = {
        "surface_speed": Field(horizontal_speed[:, -1], _RATE, "horizontal speed at the surface"),
        "basal_speed": Field(horizontal_speed[:, 0], _RATE, "horizontal speed at the base"),
        "velocity": Field(velocity, _RATE, "ice velocity"),
        "speed": Field(np.linalg.norm(velocity, axis=2), _RATE, "ice speed"),
    }
    if flow._floats:
        mesh = flow.mesh
        flotation, thickness = flow._flotation, mesh._thickness
        on_land = np.maximum(flotation.excess(0 * thickness), 0)
        maps = (
            mesh._bed,
            flotation.excess(thickness) - on_land,
            flotation.footing(thickness) - on_land,
        )
        bed, excess, footing = (
            space.nodes.interpolate(mesh._geometry_nodes, values) for values in maps
        )
        fields["bed"] = Field(bed + space.nodes.points @ mesh._tilt, "m", "bed", "bedrock_altitude")
        fields["height_above_flotation"] = Field(excess, "m", "thickness beyond that which floats")
        fields["bed_load"] = Field(footing, "m", "load on the bed, as ice; negative where afloat")
    for name, (field, units) in flow._parameters.items():
        values = space.nodes.interpolate(flow.mesh._geometry_nodes, field.x.array)
        fields[name] = Field(values, units, f"inverted {name.replace('_', ' ')}")
    if isinstance(flow, Coupled):
        stokes = flow._in_stokes.astype(float)
        fields["stokes"] = Field(stokes, "1", "1 in the columns of Stokes, 0 in the others")
    if (pressure := flow._pressure()) is not None:
        fields["pressure"] = Field(resample(pressure, space, space.nodes, sigma), "Pa", "pressure")
    return fields


def _thermal_fields(thermal: Enthalpy, nodes: Nodes, sigma: FloatArray) -> Fields:
    space = thermal._space
    temperature, below_melting, water = (
        resample(values, space, nodes, sigma) for values in thermal._phases()
    )
    melt, stored = (
        nodes.interpolate(space.nodes, v) for v in (thermal._melt_rate, thermal._basal_water)
    )
    homologous = MELTING_POINT - below_melting[:, 0]
    return {
        "temperature": Field(temperature, "K", "ice temperature", "land_ice_temperature"),
        "water_fraction": Field(water, "1", "mass fraction of liquid water"),
        "basal_temperature": Field(homologous, "K", "pressure-corrected temperature at the base"),
        "basal_melt_rate": Field(melt, _RATE, "basal melt and drainage, as water"),
        "basal_water": Field(stored, "m", "water stored at the bed"),
    }


def _on_points(mesh: ExtrudedMesh, nodes: Nodes, sigma: FloatArray, fields: Fields) -> Snapshot:
    """Periodic nodes are unrolled, and quadratic cells are split into linear ones."""
    lattice, partition = nodes.lattice, nodes.partition
    owned = slice(partition.cells.owned)
    cell_ids = partition.cell_ids[owned]
    point_ids, first, cell_points = np.unique(
        lattice.cell_points[cell_ids], return_index=True, return_inverse=True
    )
    rows = nodes.cell_nodes[owned].ravel()[first]
    points = lattice.points[point_ids]
    elevation = mesh._elevation(nodes, sigma)[rows] + (points @ mesh._tilt)[:, None]
    thickness = nodes.interpolate(mesh._geometry_nodes, mesh._thickness)[rows]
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
        cells=cell_points[:, lattice.subcells].reshape(-1, mesh._dimension + 1),
        cell_ids=(cell_ids[:, None] * parts + np.arange(parts)).ravel(),
        sigma=sigma,
        elevation=elevation,
        map_fields={name: field for name, field in at_points.items() if field.values.ndim == 1},
        volume_fields={name: field for name, field in at_points.items() if field.values.ndim > 1},
        degree=(len(sigma) - 1) // mesh.layers,
        crs=mesh.crs,
    )
