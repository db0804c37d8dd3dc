"""The channel's footprint. Its walls rise within 8 km, so the cells are narrow there."""

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray
from cryofem.experiments.mismip_plus.setup import HALF_WIDTH, LENGTH
from cryofem.meshes.footprints import Footprint, cell_count, rectangle

# Places in m, and the size of the cells there as a multiple of the resolution.
_ALONG = (200e3, 320e3, 560e3, LENGTH), (4, 1, 1, 2)
_ACROSS = (4e3, 10e3, 22e3, 28e3), (1, 0.25, 0.25, 1)


def lines(resolution: float, *, graded: bool) -> list[FloatArray]:
    """The coordinates of the grid's lines, in x and in y."""
    result = []
    for length, sizes in ((LENGTH, _ALONG), (HALF_WIDTH, _ACROSS)):
        places = np.linspace(0, length, 4001)
        factors = np.interp((places[1:] + places[:-1]) / 2, *sizes) if graded else 1.0
        stretched = np.append(0, np.cumsum(np.diff(places) / factors))
        even = np.linspace(0, stretched[-1], cell_count(stretched[-1], resolution) + 1)
        result.append(np.interp(even, stretched, places))
    return result


def footprint(x: FloatArray, y: FloatArray, comm: MPI.Comm) -> Footprint:
    plain = rectangle(len(x) - 1, len(y) - 1, 1, comm=comm)
    column, row = plain.points.round().astype(int).T
    return Footprint(np.column_stack([x[column], y[row]]), plain.cells, plain.boundaries)
