"""The channel, the friction laws and the melt of Asay-Davis et al. (2016).

The channel is symmetric, so only the half from the wall at y = 0 to its middle is meshed.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial

from cryofem.base import SECONDS_PER_YEAR, FloatArray
from cryofem.forms.laws import Constants, RegularisedCoulomb, Tsai, Weertman

LENGTH, HALF_WIDTH = 640e3, 40e3
CONSTANTS = Constants(ice_density=918, seawater_density=1028, gravity=9.81)
ACCUMULATION = 0.3  # m/yr
FIRST_THICKNESS = 100.0  # m
SPIN_UP_YEARS, STAGE_YEARS = 20e3, 100.0

_SLIDING = 3.16e6 / SECONDS_PER_YEAR ** (1 / 3)
FRICTION_LAWS = {
    "weertman": Weertman(_SLIDING),
    "tsai": Tsai(_SLIDING),
    "schoof": RegularisedCoulomb(_SLIDING),
}

# A calibration, in Pa⁻³ yr⁻¹: the protocol lets a model choose A so that its steady line crosses
# mid-channel near 450 km. 2.0e-17 is the protocol's own value.
CALIBRATED_RATE_FACTORS = {"weertman": 2.15e-17, "tsai": 2.0e-17, "schoof": 2.0e-17}

_ALONG = Polynomial([-150, 0, -728.8, 0, 343.91, 0, -50.57], domain=[-300e3, 300e3])

type Melt = Callable[[FloatArray, float], FloatArray]
"""In m/yr of ice, from the rows x, y and the base's elevation, and from a cell's length."""


def bed(x: FloatArray) -> FloatArray:
    """In m."""
    across = sum(500 / (1 + np.exp(d / 2e3)) for d in (x[1] - 16e3, 64e3 - x[1]))
    return np.asarray(np.maximum(_ALONG(x[0]) + across, -720))


def no_melt(x: FloatArray, _cell: float) -> FloatArray:
    return np.zeros(x.shape[1])


def deep_melt(x: FloatArray, _cell: float) -> FloatArray:
    """Ice1: it grows with the draught, and fades where the cavity is thin."""
    return np.asarray(0.2 * np.tanh((x[2] - bed(x)) / 75) * np.maximum(-100 - x[2], 0))


def outer_melt(x: FloatArray, cell: float) -> FloatArray:
    """Ice2: 100 m/yr beyond 480 km, as the mean over a cell's length around each vertex."""
    return np.asarray(100 * np.clip((x[0] - 480e3) / cell + 0.5, 0, 1))


# The melt in each stage of 100 years. The last goes on for as long as the run does.
EXPERIMENTS: dict[str, tuple[Melt, ...]] = {
    "Ice0": (no_melt,),
    "Ice1r": (deep_melt,),
    "Ice1ra": (deep_melt, no_melt),
    "Ice1rr": (deep_melt, deep_melt),
    "Ice2r": (outer_melt,),
    "Ice2ra": (outer_melt, no_melt),
    "Ice2rr": (outer_melt, outer_melt),
}


def melts(experiment: str) -> bool:
    return any(melt is not no_melt for melt in EXPERIMENTS.get(experiment, ()))
