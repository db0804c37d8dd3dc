"""The mean of a function of time that may have seasons and jumps, from few of its values."""

import math
from collections.abc import Callable

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray

# Misfits of a polynomial, over the greatest value. The mean's error is a fraction of them.
_TOLERANCE = 1e-5
_YEARLY_TOLERANCE = 1e-4  # for yearly means, which have errors themselves
_PART_TOLERANCE = 1e-3  # for the parts of an interval of many years
_LONGEST_PANEL = 0.2501  # yr; its five values then see every month
_MOST_FORKS = 5  # bounds the work on noise, or on jumps whose time differs from point to point
_INSET = 1e-8  # of the interval: a jump at its very end is no part of it
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_MONTHS = (5 * np.arange(12) % 12 + 0.5) / 12  # out of order, lest the seasons look like a trend
_PROBED_YEARS = np.array([0, 0.17, 0.41, 0.62, 0.87, 1])  # uneven, to see cycles of several years


def time_mean(
    function: Callable[[float], FloatArray], start: float, end: float, comm: MPI.Comm
) -> FloatArray:
    """∫ function dt / (end − start), with t in yr. All ranks ask for the same times."""
    return _Quadrature(function, comm).mean(start, end)


def is_smooth(
    function: Callable[[float], FloatArray], start: float, end: float, comm: MPI.Comm
) -> bool:
    """Whether it has neither seasons nor jumps, in an interval of at least a year."""
    return _Quadrature(function, comm).trend(start, end, _TOLERANCE) is not None


def has_seasons(function: Callable[[float], FloatArray], start: float, comm: MPI.Comm) -> bool:
    """Whether it both rises and falls at some point, in the year after `start` or at its end."""
    rises = falls = np.zeros((), dtype=bool)
    former = function(start)
    for offset in (*np.sort(_MONTHS).tolist(), 1):
        values = function(start + offset)
        rises, falls, former = rises | (values > former), falls | (values < former), values
        if comm.allreduce(bool(np.any(rises & falls)), op=MPI.LOR):
            return True
    return False


class _Quadrature:
    def __init__(self, function: Callable[[float], FloatArray], comm: MPI.Comm) -> None:
        self._function, self._comm = function, comm
        self._greatest = 0.0
        self._is_seasonal: bool | None = None

    def mean(self, start: float, end: float, tolerance: float = _TOLERANCE) -> FloatArray:
        length = end - start
        if length <= 2:
            return self._resolved(start, end)
        if (trend := self.trend(start, end, tolerance)) is not None:
            return trend
        if self._is_seasonal is None:
            self._is_seasonal = has_seasons(self._function, start + 0.5, self._comm)
        years = math.floor(length + _INSET)
        cut = years // 2
        if self._is_seasonal and length - years > _INSET:
            cut = years
        elif self._is_seasonal and (repeating := self._repeating(start, years)) is not None:
            return repeating
        early = self.mean(start, start + cut, _PART_TOLERANCE)
        late = self.mean(start + cut, end, _PART_TOLERANCE)
        return late + cut / length * (early - late)

    def trend(self, start: float, end: float, tolerance: float) -> FloatArray | None:
        """The mean, if the ends and twelve times between, one in each month, lie on a quartic."""
        length = end - start
        spread = np.linspace(start, end - 1, len(_MONTHS))
        inset = _INSET * length
        months = np.clip(spread + (_MONTHS - spread) % 1, start + inset, end - inset)
        times = np.array([start + inset, *months, end - inset])
        values = np.array([self._function(float(time)) for time in times])
        positions = 2 * (times - start) / length - 1
        return self._fitted(values, positions, np.array([1, 0, 1 / 3, 0, 1 / 5]), tolerance)

    def _repeating(self, start: float, years: int) -> FloatArray | None:
        """The mean over whole years, if the means of six of them lie on a parabola."""
        if years <= len(_PROBED_YEARS):
            means = [self._resolved(start + k, start + k + 1) for k in range(years)]
            return np.asarray(np.mean(means, axis=0))
        chosen = np.round(_PROBED_YEARS * (years - 1))
        values = np.array([self._resolved(start + k, start + k + 1) for k in chosen.tolist()])
        positions = (2 * chosen + 1) / years - 1
        moments = np.array([1, 0, (1 - years**-2) / 3])
        return self._fitted(values, positions, moments, _YEARLY_TOLERANCE)

    def _fitted(
        self, values: FloatArray, positions: FloatArray, moments: FloatArray, tolerance: float
    ) -> FloatArray | None:
        """The mean of a polynomial through `values`, if one fits; `moments` are its powers'."""
        changes = values - values[0]
        if not self._comm.allreduce(bool(changes.any()), op=MPI.LOR):
            return np.asarray(values[0])
        powers = np.vander(positions, len(moments), increasing=True)
        coefficients = np.linalg.pinv(powers) @ changes
        if self._relative(changes - powers @ coefficients, values) > tolerance:
            return None
        return np.asarray(values[0] + moments @ coefficients)

    def _resolved(self, start: float, end: float) -> FloatArray:
        """Boole's rule on panels, which are halved where a parabola does not fit their values."""
        function, length = self._function, end - start

        def panel(low: float, width: float, known: FloatArray) -> tuple[FloatArray, bool]:
            """Five values, from those at the ends and the middle, and whether they are too few."""
            early, late = function(low + width / 4), function(low + 3 * width / 4)
            values = np.array([known[0], early, known[1], late, known[2]])
            if width > _LONGEST_PANEL:
                return values, True
            error = width * self._relative(np.diff(values, 3, axis=0), values)
            return values, error > _TOLERANCE * length

        def refined(
            low: float, width: float, values: FloatArray, is_rough: bool, forks: int
        ) -> FloatArray:
            if not is_rough or forks > _MOST_FORKS:
                return np.asarray(values[2] + _BOOLE @ (values - values[2]))
            half = width / 2
            early, late = panel(low, half, values[:3]), panel(low + half, half, values[2:])
            forks += early[1] and late[1] and width <= _LONGEST_PANEL
            return (refined(low, half, *early, forks) + refined(low + half, half, *late, forks)) / 2

        middle, inset = function(start + length / 2), _INSET * length
        known = np.array([function(start + inset), middle, function(end - inset)])
        return refined(start, length, *panel(start, length, known), 0)

    def _relative(self, misfit: FloatArray, values: FloatArray) -> float:
        """The greatest misfit on any rank, over the greatest value so far."""
        greatest = np.array([np.abs(array).max(initial=0.0) for array in (misfit, values)])
        self._comm.Allreduce(MPI.IN_PLACE, greatest, op=MPI.MAX)
        self._greatest = max(self._greatest, greatest[1])
        return float(greatest[0] / (self._greatest or 1))
