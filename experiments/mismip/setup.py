"""Beds, rate factors, the graded mesh and the starting profile."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from cryofem.base import SECONDS_PER_YEAR, FloatArray
from cryofem.forms.laws import Constants, draught_ratio, specific_weight
from cryofem.meshes.footprints import Footprint, cell_count

CONSTANTS = Constants(ice_density=900, seawater_density=1000, gravity=9.8)


@dataclass(frozen=True)
class Basin:
    """A bed in m, a length in m, the accumulation in m/yr, and Weertman's coefficient."""

    bed: Polynomial
    length: float = 1800e3
    accumulation: float = 0.3
    friction: float = 7.624e6 / SECONDS_PER_YEAR ** (1 / 3)

    def schoof_line(self, rate_per_second: float) -> float:
        """The innermost steady grounding line of Schoof's (2007) theory, in m."""
        from scipy.optimize import brentq

        factor = _spreading(rate_per_second) * specific_weight(CONSTANTS) / self.friction

        def surplus(x: FloatArray) -> FloatArray:
            afloat = np.maximum(-self.bed(x), 0) / draught_ratio(CONSTANTS)
            return factor**0.75 * afloat**4.75 - self.accumulation * x

        samples = np.linspace(1e3, self.length, 1800)
        first = np.argmax(surplus(samples) > 0)
        return float(brentq(surplus, samples[first - 1], samples[first]))

    def schoof_profile(self, rate_per_second: float) -> Callable[[FloatArray], FloatArray]:
        """The steady thickness of that theory, with its shelf."""
        from scipy.integrate import solve_ivp

        bed, accumulation, friction = self.bed, self.accumulation, self.friction
        weight, ratio = specific_weight(CONSTANTS), draught_ratio(CONSTANTS)
        spreading, line = _spreading(rate_per_second), self.schoof_line(rate_per_second)
        at_line, bed_slope = -bed(line) / ratio, bed.deriv()

        def slope(x: float, thickness: FloatArray) -> FloatArray:
            stress = friction * np.cbrt(accumulation * x / thickness)
            return -stress / (weight * thickness) - bed_slope(x)

        inland = solve_ivp(slope, (line, 0), [at_line], rtol=1e-8, dense_output=True).sol

        def thickness(x: FloatArray) -> FloatArray:
            flux, first_flux = accumulation * np.maximum(x[0], line), accumulation * line
            fourth = (first_flux / at_line) ** 4 + spreading / accumulation * (
                flux**4 - first_flux**4
            )
            return np.where(x[0] < line, inland(np.clip(x[0], 0, line))[0], flux / fourth**0.25)

        return thickness


def _spreading(rate_per_second: float) -> float:
    """The strain rate of a free shelf in 1/yr, over the cube of its thickness."""
    buoyancy = specific_weight(CONSTANTS) * (1 - draught_ratio(CONSTANTS))
    return rate_per_second * SECONDS_PER_YEAR * (buoyancy / 4) ** 3


_SLOPING = Basin(Polynomial([720, -778.5], domain=[-750e3, 750e3]))
_OVERDEEPENED = Basin(Polynomial([729, 0, -2184.8, 0, 1031.72, 0, -151.72], domain=[-750e3, 750e3]))
PLANE = Basin(Polynomial([-100, -1e-3]), 800e3, 0.5, 1e7 / SECONDS_PER_YEAR ** (1 / 3))


@dataclass(frozen=True)
class Stage:
    """A in Pa⁻³ s⁻¹, its duration in yr, and the steady line of the shallow-shelf equations in km.

    That line is found by shooting, with no boundary-layer approximation.
    """

    rate_per_second: float
    duration: float
    steady_line: float | None

    @property
    def rate_factor(self) -> float:
        return self.rate_per_second * SECONDS_PER_YEAR


@dataclass(frozen=True)
class Experiment:
    """`stretch` is what the line may cross, in m. The start is Schoof's state for `first_rate`."""

    basin: Basin
    stretch: tuple[float, float]
    first_rate: float
    stages: list[Stage]


_LINES_1A = [1051.5, 1101.5, 1158.9, 1224.9, 1300.9, 1388.4, 1489.5, 1606.2, 1741.3]
_STAGES_1A = [Stage(10 ** (-70 / 3 - n / 3), 30e3, line) for n, line in enumerate(_LINES_1A)]
_STAGES_3A = [
    Stage(rate * 1e-25, kyr * 1e3, line)
    for rate, kyr, line in [
        (3, 30, 720.1),
        (2.5, 15, 730.3),
        (2, 15, 743.8),
        (1.5, 15, 763.6),
        (1, 15, 798.0),
        (0.5, 30, None),  # the inner steady state just fails to exist
        (0.25, 30, 1434.5),
        (0.5, 15, 1407.7),
        (1, 15, 1372.9),
        (1.5, 30, 1343.5),
        (2, 30, 1306.7),
        (2.5, 30, 730.3),
        (3, 15, 720.1),
    ]
]
_TOWARDS_STEP_4 = [Stage(1.5e-25, 10e3, 763.6)]
# In km: the steady Stokes line of step 4, found on cells of 6 m by holding it at a vertex.
HELD_LINE = 730.6
EXPERIMENTS = {
    "1a": Experiment(_SLOPING, (1000e3, 1770e3), _STAGES_1A[0].rate_per_second, _STAGES_1A),
    "2a": Experiment(_SLOPING, (1000e3, 1770e3), 1e-26, _STAGES_1A[::-1]),
    "3a": Experiment(_OVERDEEPENED, (680e3, 1470e3), 3e-25, _STAGES_3A),
    "3a-advance": Experiment(_OVERDEEPENED, (700e3, 820e3), 3e-25, _TOWARDS_STEP_4),
    "3a-retreat": Experiment(_OVERDEEPENED, (700e3, 820e3), 1e-25, _TOWARDS_STEP_4),
}


def graded_flowline(
    stretch: tuple[float, float], resolution: float, length: float, coarseness: float = 1.0
) -> Footprint:
    """Equal cells over the stretch. Outside it they grow by 10 % to 20 km, both by `coarseness`."""
    growth, coarsest = 1 + 0.1 * coarseness, max(20e3 * coarseness, resolution)

    def outwards(distance: float) -> FloatArray:
        sizes = np.minimum(resolution * growth ** np.arange(1, 400), coarsest)
        ends = np.cumsum(sizes)
        ends = ends[: np.searchsorted(ends, distance) + 1]
        return ends * distance / ends[-1]

    start, end = stretch
    middle = np.linspace(start, end, cell_count(end - start, resolution) + 1)
    x = np.concatenate([start - outwards(start)[::-1], middle, end + outwards(length - end)])
    return flowline(x)


def flowline(x: FloatArray) -> Footprint:
    cells = np.arange(len(x) - 1)[:, None] + [0, 1]
    return Footprint(x[:, None], cells, {"divide": [0], "calving front": [len(x) - 1]})
