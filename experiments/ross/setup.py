"""The shelf's footprint, maps and boundary conditions."""

from mpi4py import MPI
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from cryofem.base import FloatArray, InputError
from cryofem.experiments.ross.data import SPACING, Ross, Velocities
from cryofem.meshes.footprints import Footprint, Lattice, trace

_REACH = 0.75 * SPACING  # of an inflow point: just beyond the corners of its cell


def shelf_footprint(ross: Ross, resolution: float, comm: MPI.Comm) -> Footprint:
    """With the boundaries "front", at the sea and the grid's first row, and "coast"."""
    y, x = (SPACING * np.arange(count) for count in ross.is_shelf.shape)
    traced = trace(x, y, 1.0 * ross.is_shelf, resolution, comm=comm)
    edges = np.vstack(list(traced.boundaries.values()))
    is_shelf = np.pad(ross.is_shelf, 1)
    is_sea = np.pad(ross.is_sea, 1)
    is_sea[0] = True
    beyond = SPACING * (np.argwhere(~is_shelf)[:, ::-1] - 1)
    is_front = is_sea[~is_shelf][KDTree(beyond).query(traced.points[edges].mean(axis=1))[1]]
    boundaries = {"front": edges[is_front], "coast": edges[~is_front]}
    return Footprint(traced.points, traced.cells, boundaries)


def interpolated(values: FloatArray, x: FloatArray) -> FloatArray:
    """A map at coordinates of shape (2, points); NaN beside a gap."""
    return np.asarray(map_coordinates(values, x[1::-1] / SPACING, order=1, mode="nearest"))


def coast_velocity(inflow: Velocities, x: FloatArray) -> FloatArray:
    """That of the inflow point whose cell the coast crosses, and zero elsewhere."""
    distance, nearest = KDTree(inflow.points).query(x[:2].T)
    return np.asarray(inflow.values[nearest].T * (distance < _REACH))


def stations_on(footprint: Footprint, stations: Velocities) -> Velocities:
    *_, is_inside = Lattice(footprint, 1).locate(stations.points)
    if not is_inside.any():
        raise InputError("data: no station of riggs_clean.dat lies on the shelf")
    return Velocities(stations.points[is_inside], stations.values[is_inside])
