"""The steps that land-ice cases share: from settings to a model, and from a model to files."""

from typing import Any

from mpi4py import MPI
import numpy as np

from cryofem.experiments._case import Run
from cryofem.experiments._flow import FlowSettings
from cryofem.experiments._memory import require_memory
from cryofem.experiments._settings import as_table
from cryofem.files._checkpoint import write_checkpoint
from cryofem.files._ugrid import write_ugrid
from cryofem.files._vtk import write_vtk
from cryofem.forms._laws import Glen
from cryofem.meshes._extruded import ExtrudedMesh
from cryofem.meshes._footprint import Footprint
from cryofem.meshes._snapshot import Snapshot
from cryofem.models._blatter_pattyn import BlatterPattyn
from cryofem.models._snapshots import flow_snapshot
from cryofem.models._stokes import Stokes
from cryofem.models._stress_balance import StressBalance
from cryofem.models._viscous_flow import ViscousFlow
from cryofem.solvers._newton import SolverOptions


def require_flow_memory(
    comm: MPI.Comm, settings: FlowSettings, footprint_cells: float, dimension: int
) -> None:
    """Before meshing, refuse a footprint of about this many cells if the flow would not fit."""
    flow = settings.flow
    horizontal, vertical = flow.velocity_degrees
    width = dimension + (flow.model == "stokes")
    links = {(1, 1): 3, (1, 2): 8, (2, 1): 3.5, (2, 2): 23}[dimension, horizontal]
    cells = footprint_cells * settings.mesh.layer_count
    entries = cells * links * ((vertical + 1) * width) ** 2
    unknowns = cells * horizontal**dimension / dimension * vertical * width
    is_direct = dimension == 1 or settings.solver.reference or "pc_type" in settings.solver.petsc
    bytes_per_entry = 16
    if is_direct:
        bytes_per_entry = 100 if dimension == 1 else 8 * max(8, np.log2(footprint_cells + 1))
    require_memory(
        comm,
        bytes_per_entry * entries + 400 * unknowns + 1000 * cells,
        f"a mesh of {cells:.3g} cells",
        "raise mesh.resolution, lower mesh.layers, or use more machines",
    )


def extrude(footprint: Footprint, settings: FlowSettings, **geometry: Any) -> ExtrudedMesh:
    """`geometry` goes to `ExtrudedMesh`: two of base, thickness and surface, and `comm`."""
    mesh = settings.mesh
    return ExtrudedMesh(
        footprint,
        mesh.layer_count,
        exponent=mesh.exponent,
        minimum_thickness=mesh.minimum_thickness,
        **geometry,
    )


def create_flow(mesh: ExtrudedMesh, settings: FlowSettings, **physics: Any) -> ViscousFlow:
    """`physics` goes to the model: friction, frozen, sides, constants."""
    flow = settings.flow
    law = Glen(flow.rate_factor, flow.glen_exponent)
    solver = SolverOptions(**dict(settings.solver))
    if flow.model == "stokes":
        return Stokes(mesh, law, element=flow.element, solver=solver, **physics)
    return BlatterPattyn(mesh, law, degrees=flow.velocity_degrees, solver=solver, **physics)


def solve_flow(flow: StressBalance, run: Run) -> dict[str, object]:
    """Solve, and return the results that every land-ice run reports."""
    with run.timed("solve"):
        convergence = flow.solve()
    results: dict[str, object] = {"max_surface_speed_m_per_yr": flow.max_surface_speed}
    if flow.mesh.footprint.dimension == 2:
        results["volume_km3"] = flow.mesh.volume / 1e9
    return results | {
        "unknowns": flow._unknown_count,
        "newton_iterations": convergence.newton_iterations,
        "krylov_iterations": convergence.krylov_iterations,
    }


def write_flow(flow: StressBalance, settings: FlowSettings, run: Run) -> Snapshot:
    """Write fields.nc, fields.pvtu and checkpoint.nc; return the snapshot for the report."""
    snapshot = flow_snapshot(flow)
    write_ugrid(run.directory / "fields.nc", snapshot)
    write_vtk(run.directory / "fields.pvtu", snapshot)
    footprint = flow.mesh.footprint
    replicated = {
        "points": footprint.points,
        "cells": footprint.cells,
        "same_as": footprint.same_as,
    }
    attributes = {"settings": as_table(settings)}
    write_checkpoint(
        run.directory / "checkpoint.nc", run.comm, attributes, replicated, flow._state()
    )
    return snapshot
