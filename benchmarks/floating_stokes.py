"""The cost of floating Stokes against its size: a solve from rest and one step, in a channel.

python benchmarks/floating_stokes.py 3160 1000    # the cells' sizes in m, from coarse to fine
"""

import resource
import sys
import time

import numpy as np

import cryofem
from cryofem.base import FloatArray, behind
from cryofem.experiments.mismip_plus import setup


def thickness(x: FloatArray) -> FloatArray:
    """A parabolic sheet that floats from about 450 km on."""
    surface = np.interp(x[0], [450e3, 640e3], [80, 25])
    surface += 1700 * np.maximum(1 - (x[0] / 450e3) ** 2, 0)
    return np.minimum(surface - setup.bed(x), surface / (1 - 918 / 1028)).clip(50)


def measure(size: float) -> str:
    footprint = cryofem.rectangle(setup.LENGTH, setup.HALF_WIDTH, size)
    flow = cryofem.MarineStokes(
        cryofem.ExtrudedMesh(footprint, 1, base=setup.bed, thickness=thickness),
        cryofem.Glen(2e-17),
        friction=setup.FRICTION_LAWS["weertman"],
        sides=dict.fromkeys(("left", "front", "back"), "free-slip"),
        constants=setup.CONSTANTS,
    )
    start, inner = time.process_time(), behind(flow)
    from_rest, solved = flow.solve(), time.process_time()
    cryofem.Simulation(cryofem.IceSheet(flow, mass_balance=0.3), step=0.1).run(0.1)
    return (
        f"| {len(footprint.cells)} | {inner.unknown_count} | {solved - start:.1f} | "
        f"{from_rest.newton_iterations}, {from_rest.krylov_iterations} | "
        f"{time.process_time() - solved:.1f} | "
        f"{inner.last_solve.newton_iterations}, {inner.last_solve.krylov_iterations} | "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} |"
    )


if __name__ == "__main__":
    print("| columns | unknowns | solve (s) | iterations | step (s) | iterations | GB |")
    for size in sys.argv[1:]:
        print(measure(float(size)), flush=True)
