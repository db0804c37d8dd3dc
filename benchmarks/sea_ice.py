"""The cost of an mEVP subcycle, and the memory of a cell."""

import resource
import sys
import time

from mpi4py import MPI
import numpy as np
from measure import python_output
from report import at_least, at_most, table

import cryofem
from cryofem.base.fronts import behind
from cryofem.experiments.sea_ice import benchmark as cyclone

# What a cG2 subcycle reads and writes for each cell of a uniform grid, in doubles: the stress and
# the velocity of four nodes twice; the strength; and seven fixed terms at each of the nodes.
BYTES_PER_SUBCYCLE = 8 * (2 * 27 + 2 * 8 + 9 + 28)


def model(cells: int, degree: int = 2, distorted: int = 0) -> cryofem.SeaIce:
    """The cyclone benchmark."""
    x, y = cyclone.box_corners(cells, cells, distorted=bool(distorted))
    return cryofem.SeaIce(
        cryofem.SeaIceGrid(cyclone.SIDE * x, cyclone.SIDE * y),
        thickness=cyclone.first_thickness,
        concentration=1,
        wind=cyclone.cyclone,
        ocean=cyclone.gyre,
        velocity_degree=degree,
        tracer_degree=degree,
    )


def subcycle(cells: int, degree: int, distorted: int) -> tuple[float, float, float]:
    """Wall ns a cell and subcycle, alone and with the rest of a step; and the peak bytes."""
    ice = model(cells, degree, distorted)
    simulation, steps = cryofem.Simulation(ice), max(2, 2**19 // cells**2)
    simulation.run(120)
    behind(ice).momentum.seconds, start = 0.0, time.perf_counter()
    simulation.run(120 * (1 + steps))
    scale = 1e9 / (100 * steps * cells**2)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return behind(ice).momentum.seconds * scale, (time.perf_counter() - start) * scale, peak


def fresh(cells: int, degree: int = 2, distorted: int = 0, ranks: int = 1) -> list[float]:
    """`subcycle` in processes of its own: the best of three."""
    arguments = __file__, str(cells), str(degree), str(distorted)
    return min([float(x) for x in python_output(*arguments, ranks=ranks).split()] for _ in range(3))


def bandwidth() -> float:
    """GB/s that one core reads and writes in place, from main memory."""
    values, seconds = np.ones(2**25), []
    for _ in range(5):
        start = time.perf_counter()
        values *= 1.0000001
        seconds.append(time.perf_counter() - start)
    return 2 * values.nbytes / min(seconds) / 1e9


def run() -> str:
    """The times include the transport and the rest of a step."""
    kinds = ("cG2", 2, 0, 250), ("cG2, distorted", 2, 1, 500), ("cG1", 1, 0, 80)
    rows = [
        [f"ns a cell and subcycle at 128², {name}", at_most(fresh(128, *case)[1], limit)]
        for name, *case, limit in kinds
    ]
    one, two, large = fresh(256), fresh(256, ranks=2), fresh(512)
    per_cell = (large[2] - one[2]) / (512**2 - 256**2)
    moved = BYTES_PER_SUBCYCLE / large[0]
    rows += [
        ["2 ranks over 1 at 256²", at_least(one[1] / two[1], 1.7)],
        ["peak bytes a cell", at_most(per_cell, 2000)],
        ["GB/s read and written at 512², mostly in the cache", moved],
        ["GB/s that a core gets from memory", bandwidth()],
    ]
    return table(["", "measured"], rows)


if __name__ == "__main__":
    figures = subcycle(*map(int, sys.argv[1:]))
    if MPI.COMM_WORLD.rank == 0:
        print(*figures)
