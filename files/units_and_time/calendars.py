"""CF time coordinates as decimal years, or as exact seconds."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np

from cryofem.base import SECONDS_PER_YEAR, Date, FloatArray, InputError
from cryofem.files.units_and_time.reference_dates import in_full
from cryofem.files.units_and_time.units import convert

_DAYS_IN_YEAR = {"360_day": 360, "365_day": 365, "noleap": 365, "366_day": 366, "all_leap": 366}
_WITH_LEAP_YEARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
_AS_STANDARD = ("utc", "tai", "none")  # leap seconds are not counted


@dataclass(frozen=True)
class Epoch:
    """The date from which a time coordinate counts."""

    origin: str
    calendar: str

    @property
    def days_in_year(self) -> int | None:
        """None in a calendar with leap years."""
        return _DAYS_IN_YEAR.get(self.calendar)

    def date_at(self, seconds: float) -> str:
        return str(self._date(self.origin, seconds).isoformat(" "))

    def seconds_until(self, date: str) -> float:
        """`date` is read in this calendar."""
        return float((self._date(date) - self._date(self.origin)).total_seconds())

    def year_at(self, seconds: FloatArray) -> FloatArray:
        """As a decimal year."""
        return decimal_years(seconds, f"seconds since {self.origin}", self.calendar)

    def seconds_at(self, years: FloatArray) -> FloatArray:
        """From decimal years."""
        whole = np.arange(math.floor(years.min()), math.floor(years.max()) + 2)
        starts = [self.seconds_until(f"{year}-01-01") for year in whole]
        return np.asarray(np.interp(years, whole, starts))

    def _date(self, origin: str, seconds: float = 0.0) -> Any:
        with _counting_since(origin):
            return cftime.num2date(seconds, f"seconds since {in_full(origin)}", self.calendar)


def date_in_words(date: Date) -> str:
    return str(cftime.num2date(date.value, date.units, date.calendar).isoformat(" ", "seconds"))


def decimal_years(values: FloatArray, units: str, calendar: str = "standard") -> FloatArray:
    """A date becomes its year plus the fraction of that year gone by, in its own calendar.

    `units` are as in "days since 2000-01-01", or a plain "years" or "ka", which count from zero.
    """
    unit, origin, calendar = _parse(units, calendar)
    if unit in ("month", "months"):
        values, unit = values / 12, "yr"
    try:
        seconds = convert(1.0, unit, "s")
    except InputError:
        raise InputError(
            f"cannot read the units '{units}'; expected the like of 'days since 2000-01-01' or "
            "'years', with the past negative"
        ) from None
    years, days = values * (seconds / SECONDS_PER_YEAR), values * seconds / 86400
    counts_days = seconds < SECONDS_PER_YEAR
    if counts_days and calendar in _DAYS_IN_YEAR:
        years = days / _DAYS_IN_YEAR[calendar]
    if origin is None:
        return years
    if counts_days and calendar in _WITH_LEAP_YEARS:
        return _from_days(days, origin, calendar)
    return np.asarray(years + _from_days(np.zeros(1), origin, calendar))


def seconds_and_epoch(units: str, calendar: str = "standard") -> tuple[float, Epoch | None]:
    """The seconds in one of `units`, and the date that they count from, if they name one."""
    unit, origin, calendar = _parse(units, calendar)
    try:
        seconds = convert(1.0, unit, "s")
    except InputError:
        seconds = math.inf
    if unit in ("month", "months"):
        seconds = 30 * 86400.0 if calendar == "360_day" else math.inf
    if seconds >= SECONDS_PER_YEAR:
        raise InputError(
            f"the units '{units}' give no exact time; expected seconds, minutes, hours or days, "
            "as in 'hours since 2000-01-01'"
        )
    return seconds, None if origin is None else Epoch(origin, calendar)


def _parse(units: str, calendar: str) -> tuple[str, str | None, str]:
    """The unit, the date that it counts from, and the calendar."""
    unit, *origin = re.split(
        r"\s+(?:since|after|from|ref|@)\s+", units.strip(), maxsplit=1, flags=re.IGNORECASE
    )
    calendar = calendar.strip().lower()
    if calendar not in (*_DAYS_IN_YEAR, *_WITH_LEAP_YEARS, *_AS_STANDARD):
        known = ", ".join([*_WITH_LEAP_YEARS, *_DAYS_IN_YEAR, *_AS_STANDARD])
        raise InputError(f"unknown calendar '{calendar}'; known are: {known}")
    calendar = "standard" if calendar in _AS_STANDARD else calendar
    unit = unit.lower().removeprefix("common_") if len(unit) > 3 else unit
    return unit, origin[0] if origin else None, calendar


def _from_days(days: FloatArray, origin: str, calendar: str) -> FloatArray:
    def decimal(date: Any) -> float:
        first = date.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return float(date.year + (date - first) / (first.replace(year=date.year + 1) - first))

    with _counting_since(origin):
        dates = cftime.num2date(days, f"days since {in_full(origin)}", calendar, has_year_zero=True)
        return np.array([decimal(date) for date in np.asarray(dates).flat]).reshape(days.shape)


@contextmanager
def _counting_since(origin: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # CF has no year zero in some calendars
            yield
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(f"cannot count time since '{origin}': {error}") from None
