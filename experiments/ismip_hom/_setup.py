"""Geometry and basal conditions of each experiment."""

from mpi4py import MPI
import numpy as np

from cryofem.experiments._land_ice import create_flow, extrude, require_flow_memory
from cryofem.experiments.ismip_hom import _arolla as arolla
from cryofem.experiments.ismip_hom._settings import Settings
from cryofem.forms._laws import LinearFriction
from cryofem.forms._spaces import map_field
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._shapes import interval, rectangle
from cryofem.models._viscous_flow import ViscousFlow


def set_up(settings: Settings, comm: MPI.Comm) -> ViscousFlow:
    dimension = settings.dimension
    cells = dimension * np.float64(settings.period / settings.mesh.cell_size) ** dimension
    require_flow_memory(comm, settings, float(cells), dimension)
    return (_arolla if settings.is_arolla else _periodic_slab)(settings, comm)


def _periodic_slab(settings: Settings, comm: MPI.Comm) -> ViscousFlow:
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
        geometry_degree=settings.flow.velocity_degrees[0],
        comm=comm,
    )
    if is_bumpy:
        return create_flow(mesh, settings)
    friction = LinearFriction(map_field(mesh, lambda x: 1000 + 1000 * wave(x)))
    return create_flow(mesh, settings, friction=friction)


def _arolla(settings: Settings, comm: MPI.Comm) -> ViscousFlow:
    mesh = extrude(
        interval(arolla.LENGTH, settings.mesh.cell_size, comm=comm),
        settings,
        base=lambda x: np.interp(x[0], arolla.X, arolla.BED),
        surface=lambda x: np.interp(x[0], arolla.X, arolla.SURFACE),
        comm=comm,
    )
    if settings.experiment == "E1":
        return create_flow(mesh, settings, sides="no-slip")
    start, end = arolla.SLIP_ZONE
    return create_flow(
        mesh,
        settings,
        sides="no-slip",
        friction=LinearFriction(0.0),
        frozen=lambda x: (x[0] < start + 1e-6) | (x[0] > end - 1e-6),
    )
