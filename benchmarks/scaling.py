"""Time and memory as the columns grow tenfold, and the gain from a second rank.

The time runs from the footprint to the solution. The memory is the peak beyond a tiny run's.
"""

import resource
import sys
import time

from mpi4py import MPI
import numpy as np
import sea_ice
from measure import python_output
from report import at_least, at_most, table

import cryofem

ROUNDS = 5


def _bumpy_slab(cells: int) -> cryofem.ExtrudedMesh:
    length, slope = 80e3, -np.tan(np.radians(0.5))
    return cryofem.ExtrudedMesh(
        cryofem.rectangle(length, length, length / cells, periodic=True),
        4,
        tilt=(slope, 0),
        surface=lambda x: slope * x[0],
        thickness=lambda x: 1000 - 500 * np.sin(2 * np.pi * x / length).prod(axis=0),
    )


def _enthalpy(cells: int) -> None:
    mesh = cryofem.ExtrudedMesh(
        cryofem.rectangle(1500e3, 1500e3, 1500e3 / cells),
        4,
        base=0.0,
        thickness=lambda x: 3000 * np.maximum(1 - (np.hypot(*(x - 750e3)) / 600e3) ** 2, 0) ** 0.7,
    )
    thermal = cryofem.Enthalpy(mesh, surface_temperature=245.0, geothermal_flux=0.042)
    flow = cryofem.ShallowIce(mesh, cryofem.Glen(cryofem.paterson_budd(thermal.temperature)))
    cryofem.Simulation(cryofem.IceSheet(flow, thermal), step=5).run(250)


def _ice_stream(cells: int) -> None:
    mesh = cryofem.ExtrudedMesh(
        cryofem.rectangle(80e3, 80e3, 80e3 / cells),
        1,
        base=lambda x: -300 - x[0] / 500,
        thickness=lambda x: np.interp(x[0], [0, 30e3, 45e3, 80e3], [750, 400, 300, 250]),
    )
    sides = dict.fromkeys(("left", "front", "back"), "no-slip")
    cryofem.ShallowShelf(mesh, friction=cryofem.Weertman(1e4), sides=sides).solve()


# The work, and the cells along a side for the smaller run.
WORK = {
    "Stokes": (lambda cells: cryofem.Stokes(_bumpy_slab(cells)).solve(), 31),
    "Blatter-Pattyn": (lambda cells: cryofem.BlatterPattyn(_bumpy_slab(cells)).solve(), 31),
    "enthalpy, 50 steps": (_enthalpy, 80),
    "shallow shelf": (_ice_stream, 128),
    "sea ice, 10 steps": (lambda cells: cryofem.Simulation(sea_ice.model(cells)).run(1200), 128),
}


def _cost(name: str, cells: int) -> tuple[float, float]:
    work = WORK[name][0]
    work(4 if WORK[name][1] < 50 else 16)
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    work(cells)
    seconds = time.perf_counter() - start
    return seconds, 1.024e-3 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)


def run() -> str:
    """Medians of rounds, whose runs follow each other so that a busy host slows them alike."""
    rows = []
    for name, (_, cells) in WORK.items():
        more = round(cells * 10**0.5)
        runs = [(cells, 1), (more, 1), (more, 2)] * ROUNDS
        costs = [python_output(__file__, name, str(n), ranks=ranks).split() for n, ranks in runs]
        small, large, shared = np.array(costs, dtype=float).reshape(ROUNDS, 3, 2).swapaxes(0, 1)
        (time_ratio, memory_ratio), gains = np.median(large / small, axis=0), (large / shared)[:, 0]
        ratios = at_most(time_ratio, 14), at_most(memory_ratio, 11), at_least(np.median(gains), 1.7)
        spread = f"{gains.min():.2f} to {gains.max():.2f}"
        rows.append([name, f"{cells}², {more}²", *np.median(large, axis=0), *ratios, spread])
    header = ["model", "cells", "larger: s", "MB", "ratio of times", "of memory"]
    header += ["2 ranks over 1", "its range"]
    return table(header, rows)


if __name__ == "__main__":
    figures = _cost(sys.argv[1], int(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(*figures)
