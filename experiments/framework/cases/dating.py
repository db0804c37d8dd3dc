"""From the time on a run's clock to a date."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cryofem.base import Date
from cryofem.files.units_and_time import Epoch

_LAST_YEAR = 9999  # of dates as they are written


class Dating(Protocol):
    def date(self, time: float, /) -> Date: ...

    def year(self, time: float, /) -> float:
        """The year and the fraction of it that has gone by."""
        ...


@dataclass(frozen=True)
class SecondsSince:
    epoch: Epoch

    def date(self, time: float, /) -> Date:
        return Date(time, f"seconds since {self.epoch.date_at(0)}", self.epoch.calendar)

    def year(self, time: float, /) -> float:
        return float(self.epoch.year_at(np.array([time]))[0])


@dataclass(frozen=True)
class DecimalYears:
    first: int

    @classmethod
    def of_run(cls, start: float, end: float) -> "DecimalYears | None":
        """None if its years are not those of a calendar."""
        return cls(math.floor(start)) if start >= 1 and end < _LAST_YEAR else None

    def date(self, time: float, /) -> Date:
        epoch = Epoch(f"{self.first:04d}-01-01", "proleptic_gregorian")
        seconds = round(float(epoch.seconds_at(np.array([time]))[0]))
        return Date(seconds, f"seconds since {epoch.origin}", epoch.calendar)

    def year(self, time: float, /) -> float:
        return time
