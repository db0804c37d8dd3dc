"""Geometry and basal conditions of each experiment."""

from typing import Any

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, behind
from cryofem.experiments.ismip_hom import arolla
from cryofem.experiments.ismip_hom.settings import LINEAR_FLOW, Settings
from cryofem.experiments.land_ice import create_flow, create_sheet, extrude, require_flow_memory
from cryofem.forms.elements import map_field
from cryofem.forms.laws import Constants, LinearFriction
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.meshes.footprints import interval, rectangle
from cryofem.models.land_ice.flow import FlowModel
from cryofem.models.land_ice.sheet import IceSheet

type SetUp = tuple[ExtrudedMesh, dict[str, Any]]

BUMP_ANGLE = np.radians(3)


def set_up(settings: Settings, comm: MPI.Comm) -> FlowModel | IceSheet:
    dimension = settings.dimension
    cells = dimension * np.float64(settings.period / settings.mesh.cell_size) ** dimension
    require_flow_memory(comm, settings, float(cells), dimension)
    mesh, physics = {"E": _arolla, "F": _bump}.get(settings.experiment[0], _periodic_slab)(
        settings, comm
    )
    physics["constants"] = Constants(sea_level=-1e6)  # there is no sea
    return (create_sheet if settings.evolves else create_flow)(mesh, settings, **physics)


def _periodic_slab(settings: Settings, comm: MPI.Comm) -> SetUp:
    length, resolution = settings.period, settings.mesh.cell_size
    if settings.dimension == 2:
        footprint = rectangle(length, length, resolution, periodic=True, comm=comm)
    else:
        footprint = interval(length, resolution, periodic=True, comm=comm)
    is_bumpy = settings.experiment in ("A", "B")
    slope = -np.tan(np.radians(0.5 if is_bumpy else 0.1))

    def wave(x: FloatArray) -> FloatArray:
        return np.prod(np.sin(2 * np.pi * x / length), axis=0)

    mesh = extrude(
        footprint,
        settings,
        surface=lambda x: slope * x[0],
        thickness=(lambda x: 1000 - 500 * wave(x)) if is_bumpy else 1000,
        tilt=(slope, 0)[: settings.dimension],
        geometry_degree=1
        if settings.evolves or settings.flow.velocity_degrees[1] == 0
        else settings.flow.velocity_degrees[0],
        comm=comm,
    )
    if is_bumpy:
        return mesh, {}
    friction = LinearFriction(map_field(mesh, lambda x: 1000 + 1000 * wave(x)))
    return mesh, {"friction": friction}


def _arolla(settings: Settings, comm: MPI.Comm) -> SetUp:
    mesh = extrude(
        interval(arolla.LENGTH, settings.mesh.cell_size, comm=comm),
        settings,
        base=lambda x: np.interp(x[0], arolla.X, arolla.BED),
        surface=lambda x: np.interp(x[0], arolla.X, arolla.SURFACE),
        comm=comm,
    )
    if settings.experiment == "E1":
        return mesh, {"sides": "no-slip"}
    start, end = arolla.SLIP_ZONE
    return mesh, {
        "sides": "no-slip",
        "friction": LinearFriction(0.0),
        "frozen": lambda x: (x[0] < start + 1e-6) | (x[0] > end - 1e-6),
    }


def _bump(settings: Settings, comm: MPI.Comm) -> SetUp:
    """F is posed in axes that tilt with the slab. Here they are turned back, so that z is up."""
    cos, sin, length = np.cos(BUMP_ANGLE), np.sin(BUMP_ANGLE), settings.period

    def thickness(x: FloatArray) -> FloatArray:
        depth = np.full(x.shape[1], 1000.0)
        for _ in range(4):  # the place along the slab depends on the depth
            along = (x[0] + depth * sin) / cos
            depth = 1000 - 100 * np.exp(
                -((along - length / 2) ** 2 + (x[1] - length / 2) ** 2) / 1e8
            )
        return depth / cos

    mesh = extrude(
        rectangle(length * cos, length, settings.mesh.cell_size, periodic=True, comm=comm),
        settings,
        surface=lambda x: -sin / cos * x[0],
        thickness=thickness,
        tilt=(-sin / cos, 0),
        comm=comm,
    )
    drag = 1 / (1000 * LINEAR_FLOW["rate_factor"])
    return mesh, {"friction": LinearFriction(drag)} if settings.experiment == "F2" else {}


def along_the_slab(flow: FlowModel, positions: FloatArray) -> FloatArray:
    """For F, in its tilted axes: the surface's elevation and velocity at rows of (x, y)."""
    cos, sin, mesh = np.cos(BUMP_ANGLE), np.sin(BUMP_ANGLE), behind(flow.mesh)
    points = positions * [cos, 1]
    u, v, w = flow.surface_velocity(points).T
    elevation = cos * mesh.nodes(1).evaluate(mesh.surface.array, points)
    return np.column_stack([elevation, u * cos - w * sin, v, u * sin + w * cos])
