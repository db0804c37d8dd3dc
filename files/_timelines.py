"""Records at given times, and linear interpolation between them. Any unit of time will do."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

_SLACK = 1e-3  # of the spacing: files hold times in single precision


@dataclass(frozen=True)
class Timeline:
    """Rising `times`. A single record holds for all time.

    Attributes:
        bounds: From when the first record holds, and until when the last, if beyond their times.
    """

    times: FloatArray
    bounds: tuple[float, float] = (math.inf, -math.inf)

    @property
    def spacing(self) -> float:
        """The median time between records."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else math.inf

    def require_span(self, start: float, end: float, unit: str) -> None:
        if len(self.times) == 1:
            return
        first, last = min(self.times[0], self.bounds[0]), max(self.times[-1], self.bounds[1])
        early, late = _SLACK * np.diff(self.times)[[0, -1]]
        if start < first - early or end > last + late:
            raise InputError(
                f"it covers {first:.8g} to {last:.8g} {unit}, but the run needs {start:.8g} to "
                f"{end:.8g} {unit}; set time.start and time.duration within it"
            )

    def weights(self, time: float) -> dict[int, float]:
        """Of the one or two records that make up `time`. Beyond the ends, the nearest holds."""
        after = int(np.searchsorted(self.times, time, side="right"))
        if after in (0, len(self.times)) or time == self.times[after - 1]:
            return {max(after - 1, 0): 1.0}
        share = float((time - self.times[after - 1]) / (self.times[after] - self.times[after - 1]))
        return {after - 1: 1 - share, after: share}

    def records(self, start: float, end: float) -> range:
        """Those that the times from `start` to `end` draw on."""
        return range(min(self.weights(start)), max(self.weights(end)) + 1)


class Interpolation:
    """A function of time that loads each record when it is needed, and keeps two."""

    def __init__(self, timeline: Timeline, load: Callable[[int], FloatArray]) -> None:
        self._timeline, self._load = timeline, load
        self._kept: dict[int, FloatArray] = {}

    def __call__(self, time: float) -> FloatArray:
        weights = self._timeline.weights(time)
        if not weights.keys() <= self._kept.keys():
            self._kept = {k: self._kept[k] if k in self._kept else self._load(k) for k in weights}
        return np.asarray(sum(weight * self._kept[k] for k, weight in weights.items()))
