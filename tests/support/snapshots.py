"""Snapshots of made-up ice, shared among the ranks without any solver."""

from mpi4py import MPI
import numpy as np

from cryofem.base.snapshot import Field, Snapshot
from cryofem.meshes.footprints.shapes import interval, rectangle

LENGTH, WIDTH = 8000.0, 4000.0
SIGMA = np.array([0, 0.2, 0.5, 1])


def wedge_of_ice(dimension, comm=MPI.COMM_WORLD, *, idle_rank=None):
    """Thickness 100 + x/40 m on a sloping base. Cells and points are dealt out shuffled."""
    if dimension == 1:
        footprint = interval(LENGTH, 500, comm=comm)
    else:
        footprint = rectangle(LENGTH, WIDTH, 1000, comm=comm)
    random = np.random.default_rng(0)
    busy = [rank for rank in range(comm.size) if rank != idle_rank or comm.size == 1]
    owner = random.choice(busy, len(footprint.cells))
    cell_ids = random.permutation(np.flatnonzero(owner == comm.rank))
    point_ids = random.permutation(np.unique(footprint.cells[cell_ids]))
    local = np.zeros(len(footprint.points), dtype=int)
    local[point_ids] = np.arange(len(point_ids))

    points = footprint.points[point_ids]
    thickness, base = 100 + points[:, 0] / 40, 500 - points.sum(axis=1) / 20
    shear = thickness[:, None] * (1 - (1 - SIGMA) ** 4)
    velocity = shear[:, :, None] * [0.3, 0.1 * (dimension - 1), -0.02]
    speed = np.linalg.norm(velocity, axis=2)
    return Snapshot(
        comm=comm,
        points=points,
        point_ids=point_ids,
        cells=local[footprint.cells[cell_ids]],
        cell_ids=cell_ids,
        sigma=SIGMA,
        elevation=base[:, None] + thickness[:, None] * SIGMA,
        map_fields={
            "thickness": Field(thickness, "m", "ice thickness", "land_ice_thickness"),
            "surface_speed": Field(speed[:, -1], "m yr-1", "surface speed"),
        },
        volume_fields={
            "velocity": Field(velocity, "m yr-1", "ice velocity"),
            "speed": Field(speed, "m yr-1", "ice speed"),
        },
    )
