"""A forcing is read for one mesh and one span of time. A script can ask it for others."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.models.land_ice.forcing import RecordedForcing

_SLACK = 1e-6  # of the duration, or of the unit of time


@dataclass(frozen=True)
class Span:
    """Of the input `name`, as it was given to the class `owner`."""

    name: str
    owner: str
    start: float
    duration: float
    unit: str

    def require(self, *times: float) -> None:
        end, slack = self.start + self.duration, _SLACK * max(self.duration, 1)
        for time in times:
            if not self.start - slack <= time <= end + slack:
                raise InputError(
                    f"{self.name} was read for {self.start:.8g} to {end:.8g} {self.unit}, but is "
                    f"needed at {time:.8g} {self.unit}. Give the {self.owner} the start and the "
                    "whole duration of the run, and each model that takes a start the same one"
                )

    def guarding[T](self, function: Callable[..., T]) -> Callable[..., T]:
        """For a function whose last argument is the time."""

        def within(*arguments: Any) -> T:
            self.require(arguments[-1])
            return function(*arguments)

        return within


class GuardedForcing(RecordedForcing):
    """Serves only these `points` and, if there is one, this `span`."""

    def __init__(
        self, name: str, forcing: RecordedForcing, points: FloatArray, span: Span | None
    ) -> None:
        self._name, self._forcing, self._points, self._span = name, forcing, points, span

    def __call__(self, x: FloatArray, time: float) -> FloatArray:
        self._require(x, time)
        return self._forcing(x, time)

    def mean(self, x: FloatArray, start: float, end: float) -> FloatArray:
        self._require(x, start, end)
        return self._forcing.mean(x, start, end)

    def is_smooth(self, start: float, end: float) -> bool:
        return self._forcing.is_smooth(start, end)

    def without_seasons(self, x: FloatArray, time: float) -> FloatArray:
        self._require(x, time)
        return self._forcing.without_seasons(x, time)

    def _require(self, x: FloatArray, *times: float) -> None:
        if not np.array_equal(x[:-1].T, self._points):
            raise InputError(
                f"{self._name} was made for the vertices of another mesh; give the model's mesh to "
                "Glacier.forcing"
            )
        if self._span is not None:
            self._span.require(*times)
