"""The numbers that van Dongen et al. (2018) print."""

import math
from typing import NamedTuple

PAPER = "van Dongen et al. (2018)"
SECTIONS = {"ramp-2d": "4.1.1", "ramp-3d": "4.1.2", "steady": "4.2.1", "cycle": "4.2.2"}

# The greatest differences from Stokes in the velocity, in %.
COUPLED_LESS_STOKES = {"ramp-2d": 0.3, "ramp-3d": 1.4, "steady": 0.5, "cycle": 1.6}
SHELF_LESS_STOKES = {"ramp-2d": 0.02, "ramp-3d": 1.5}


class Costs(NamedTuple):
    """A row of Table 1: shares of the time in %, and iterations as means over the steps."""

    stokes_assembly_percent: float
    stokes_solve_percent: float
    stokes_iterations: float
    overhead_percent: float
    shelf_percent: float
    turns: float
    cpu_s: float


# By the cap on the Stokes iterations in a turn; None is Stokes alone.
TABLE_1: dict[int | None, Costs] = {
    None: Costs(75, 5, 5.0, 20, 0, math.nan, 48641),
    10: Costs(68, 4, 4.6, 25, 4, 2.7, 49724),
    4: Costs(61, 3, 3.7, 31, 5, 2.9, 44143),
    3: Costs(59, 3, 3.6, 33, 5, 3.1, 44040),
    2: Costs(56, 3, 3.4, 36, 5, 3.4, 44334),
    1: Costs(49, 3, 3.2, 43, 6, 4.2, 47135),
}
