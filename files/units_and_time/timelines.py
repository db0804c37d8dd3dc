"""Records through time: values at moments, or means over intervals. Any unit of time will do."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from cryofem.base import FloatArray, InputError

_SLACK = 1e-3  # of the spacing: files hold times in single precision
_ROUND_OFF = 1e-9  # of the spacing, in a run's clock
_BRIDGED_GAP = 0.35  # of a record: some files end a month on its last day, or a day at 18:00


@dataclass(frozen=True)
class Timeline:
    """Rising `times`, between which values are linear. A single record holds for all time.

    Attributes:
        bounds: From when the first record holds, and until when the last, if beyond their times.
        intervals: If the records are means, a row for each with its start and end. A mean is not
            interpolated: it holds until the next one starts.
    """

    times: FloatArray
    bounds: tuple[float, float] = (math.inf, -math.inf)
    intervals: FloatArray | None = None

    @cached_property
    def spacing(self) -> float:
        """The median time between records."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else math.inf

    @cached_property
    def knots(self) -> FloatArray:
        """The times at which the values may bend or jump."""
        if self.intervals is None:
            return self.times
        start, end = self.intervals[-1]
        if len(self.gaps) and 0 < self.gaps[-1] <= _BRIDGED_GAP:  # the last ends as early
            end += start - self.intervals[-2, 1]
        return np.append(self.intervals[:, 0], end)

    @cached_property
    def gaps(self) -> FloatArray:
        """Between each mean and the next, over the shorter of them; negative if they overlap."""
        if self.intervals is None:
            return np.zeros(0)
        starts, ends = self.intervals.T
        lengths = ends - starts
        return np.asarray((starts[1:] - ends[:-1]) / np.minimum(lengths[:-1], lengths[1:]))

    @property
    def widest_bridged_gap(self) -> float:
        return float(self.gaps[self.gaps <= _BRIDGED_GAP].max(initial=0))

    @property
    def extent(self) -> tuple[float, float]:
        return min(self.knots[0], self.bounds[0]), max(self.knots[-1], self.bounds[1])

    @property
    def round_off(self) -> float:
        """Times that differ by less are the same."""
        return _ROUND_OFF * self.spacing if len(self.times) > 1 else 0.0

    def counted_from(self, zero: float) -> "Timeline":
        intervals = None if self.intervals is None else self.intervals - zero
        bounds = self.bounds[0] - zero, self.bounds[1] - zero
        return replace(self, times=self.times - zero, bounds=bounds, intervals=intervals)

    def repeated(self, start: float, end: float) -> "Timeline":
        """The means of one cycle, whose length is 1, in each cycle from `start` to `end`."""
        assert self.intervals is not None
        first = self.intervals[0, 0]
        shifts = np.arange(math.floor(start - first), math.floor(end - first) + 1)[:, None]
        intervals = (self.intervals + shifts[..., None]).reshape(-1, 2)
        return Timeline((self.times + shifts).ravel(), intervals=intervals)

    def covers(self, start: float, end: float) -> bool:
        if len(self.times) == 1:
            return True
        (first, last), (early, late) = self.extent, _SLACK * np.diff(self.knots)[[0, -1]]
        return bool(first - early <= start and end <= last + late)

    def require_span(self, start: float, end: float, unit: str, names: str = "the run") -> None:
        """`names` are of what sets the start and the end, for a message."""
        if not self.covers(start, end):
            first, last = self.extent
            raise InputError(
                f"it covers {first:.8g} to {last:.8g} {unit}, but the run needs {start:.8g} to "
                f"{end:.8g} {unit}; set {names} within it"
            )
        self.require_unbroken(start, end, lambda time: f"{time:.8g} {unit}")

    def require_unbroken(self, start: float, end: float, name: Callable[[float], str]) -> None:
        """Refuse means that leave a gap or overlap between `start` and `end`."""
        if self.intervals is None:
            return
        ends, starts = self.intervals[:-1, 1], self.intervals[1:, 0]
        low, high = np.minimum(ends, starts), np.maximum(ends, starts)
        is_broken = (self.gaps > _BRIDGED_GAP) | (self.gaps < -_SLACK)
        is_needed = (low + self.round_off < end) & (start < high - self.round_off)
        for k in np.flatnonzero(is_broken & is_needed)[:1]:
            fault = "leave a gap" if ends[k] < starts[k] else "overlap"
            raise InputError(
                f"its time bounds {fault} from {name(low[k])} to {name(high[k])}. Mend them, or "
                "give it the attribute cell_methods = 'time: point' to interpolate its records"
            )

    def weights(self, time: float) -> dict[int, float]:
        """Of the one or two records that make up `time`. Beyond the ends, the nearest holds.

        Where two means meet it is the earlier, so that a step that ends there stays within it.
        """
        if self.intervals is not None:
            return {self._mean_at(time - self.round_off): 1.0}
        after = int(np.searchsorted(self.times, time, side="right"))
        if after in (0, len(self.times)) or time == self.times[after - 1]:
            return {max(after - 1, 0): 1.0}
        share = float((time - self.times[after - 1]) / (self.times[after] - self.times[after - 1]))
        return {after - 1: 1 - share, after: share}

    def records(self, start: float, end: float) -> range:
        """Those that the times from `start` to `end` draw on."""
        is_linear = self.intervals is None
        first = min(self.weights(start)) if is_linear else self._mean_at(start + self.round_off)
        return range(first, max(first, *self.weights(end)) + 1)

    def _mean_at(self, time: float) -> int:
        return int(np.searchsorted(self.knots[1:-1], time))


class Interpolation:
    """A function of time that loads each record when it is needed, and keeps two.

    It reads only the records of `span`. Beyond it, the values at its ends hold.
    """

    def __init__(
        self,
        timeline: Timeline,
        load: Callable[[int], FloatArray],
        span: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self.timeline, self._load, self._span = timeline, load, span
        self._first = timeline.records(*span)[0]
        self._kept: dict[int, FloatArray] = {}
        self._knots = np.unique(np.clip(timeline.knots, *span) if len(timeline.times) > 1 else [])

    def __call__(self, time: float) -> FloatArray:
        weights = self.timeline.weights(min(max(time, self._span[0]), self._span[1]))
        weights = {max(k, self._first): weight for k, weight in weights.items()}
        for record in sorted(weights.keys() - self._kept.keys()):
            if len(self._kept) == 2:
                unused = self._kept.keys() - weights.keys()
                del self._kept[max(unused, key=lambda k: abs(k - record))]
            self._kept[record] = self._load(record)
        return np.asarray(sum(weight * self._kept[k] for k, weight in weights.items()))

    def knots(self, start: float, end: float) -> FloatArray:
        """The times between `start` and `end` at which it bends or jumps."""
        margin = self.timeline.round_off
        first, last = np.searchsorted(self._knots, [start + margin, end - margin])
        return self._knots[first:last]

    def turns(self, start: float, end: float) -> bool:
        """Whether some value both rises and falls between `start` and `end`."""
        knots = self.knots(start, end)
        if not len(knots):
            return False
        rises = falls = np.zeros((), dtype=bool)
        for former, values in pairwise(map(self, (start, *knots, end))):
            change = np.where(np.isclose(values, former, rtol=1e-12, atol=0), 0, values - former)
            rises, falls = rises | (change > 0), falls | (change < 0)
            if np.any(rises & falls):
                return True
        return False

    def ends(self, start: float, end: float) -> tuple[FloatArray, FloatArray]:
        """The values at the start and the end of a time without knots, as seen from within it."""
        if self.timeline.intervals is not None:
            held = self((start + end) / 2)
            return held, held
        return self(start), self(end)
