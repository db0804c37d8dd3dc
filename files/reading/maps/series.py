"""Maps through time in a NetCDF variable, read one at a time."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import Area, MapSource, Raster
from cryofem.files.reading.maps.grids import Screen, grid_format, read_map, read_raster
from cryofem.files.reading.maps.map_grid import Grid
from cryofem.files.reading.netcdf import (
    TIME_NAME,
    counts_from_a_date,
    is_time,
    located,
    open_for,
    origin_of,
    units_of,
)
from cryofem.files.units_and_time import (
    Epoch,
    Timeline,
    convert,
    decimal_years,
    is_climatology,
    require_order,
    seasons,
    seconds_and_epoch,
    summed_years,
    time_bounds,
    time_method,
)

if TYPE_CHECKING:
    import xarray

_log = logging.getLogger("cryofem")
_UNDECLARED_FILL = 1e30
_NOTABLE_GAP = 0.05  # of a record


@dataclass(frozen=True)
class GridSeries:
    """Holds neither values nor an open file, so it can be sent to other ranks.

    Attributes:
        timeline: In decimal years, or in seconds. A variable without a time axis has one record.
        epoch: The date that the seconds count from, if the file gives one.
        has_dates: Whether its time counts from a date.
        is_cyclic: Whether it is a climatology of a whole year, and so holds in any other.
    """

    source: MapSource
    timeline: Timeline
    to_units: str | None
    density: float | None
    _dimension: str | None = None
    _is_reversed: bool = False
    _time_unit: str = "yr"
    epoch: Epoch | None = None
    has_dates: bool = False
    is_cyclic: bool = False
    _summed_years: FloatArray | None = None

    def read(
        self, record: int, area: Area | None = None, screen: Screen | None = None
    ) -> Grid | float:
        """The map at `timeline.times[record]`. Not collective."""
        return self._read(read_map, record, area, screen)

    def read_raster(self, record: int, area: Area | None = None) -> Raster:
        """Likewise, on the file's own grid."""
        return self._read(read_raster, record, area, None)

    def source_of(self, record: int) -> MapSource:
        index = -1 - record if self._is_reversed else record
        return self.source if self._dimension is None else replace(self.source, record=index)

    def when(self, record: int) -> str:
        """For messages."""
        time = self.timeline.times[record]
        return self.epoch.date_at(time) if self.epoch else f"{time:.8g} {self._time_unit}"

    def _read[T](
        self, reader: Callable[..., T], record: int, area: Area | None, screen: Screen | None
    ) -> T:
        source = self.source_of(record)
        years = 1 if self._summed_years is None else self._summed_years[record]
        options = {"density": self.density, "factor": 1 / years, "screen": screen}
        try:
            return reader(source, area or Area(), self.to_units, **options)
        except InputError as error:
            if self._dimension is None:
                raise
            cause = str(error).removeprefix(origin := f"{origin_of(source)}: ")
            raise InputError(f"{origin}at {self.when(record)}: {cause}") from None


def open_series(
    source: MapSource,
    to_units: str | None,
    *,
    density: float | None = None,
    time_unit: Literal["yr", "s"] = "yr",
    is_quiet: bool = False,
) -> GridSeries:
    """Read the time axis, if there is one and no record is chosen. Not collective.

    `density` is as for `convert`. If `to_units` are per yr, sums over the time bounds are read as
    rates.
    """
    series = GridSeries(source, Timeline(np.zeros(1)), to_units, density)
    if source.record is not None or grid_format(source.file) != "netcdf":
        return series
    series = replace(series, source=located(source))
    with open_for(series.source) as (dataset, whole):
        array = whole.squeeze(drop=True)
        time = next((c for c in array.coords.values() if c.ndim == 1 and is_time(c)), None)
        if time is None:
            for name in filter(TIME_NAME.fullmatch, map(str, array.dims)):
                raise InputError(
                    f"its dimension '{name}' has no coordinate variable; choose one map, as in "
                    "record = 0"
                )
            only = (c for c in whole.coords.values() if c.size == 1 and is_time(c))
            if (time := next(only, None)) is None:
                return series
        method = time_method(array, time)
        if time.size == 1:
            with suppress(InputError):  # it holds for all time, so it needs no readable date
                dated = _on_time_axis(series, time, dataset, time_unit, method)
                series = replace(series, timeline=dated.timeline)
        else:
            try:
                series = _on_time_axis(series, time, dataset, time_unit, method)
            except InputError as error:
                raise InputError(f"coordinate '{time.name}': {error}") from None
            if not is_quiet:
                _warn_of_guesses(series, method)
        is_sum = method == "sum" or (method is None and series.timeline.intervals is not None)
        return _as_rates(series, array) if is_sum else series


def _warn_of_guesses(series: GridSeries, method: str | None) -> None:
    origin, timeline = origin_of(series.source), series.timeline
    if method in ("mean", "sum") and timeline.intervals is None:
        _log.warning(
            "%s holds %ss in time, but has no time bounds. Its records are interpolated, which "
            "does not keep their totals",
            *(origin, method),
        )
    if (gap := timeline.widest_bridged_gap) > _NOTABLE_GAP:
        _log.warning(
            "%s: its time bounds leave gaps of up to %.0f %% of a record. Each record holds until "
            "the next one starts",
            *(origin, 100 * gap),
        )


def _as_rates(sums: GridSeries, array: "xarray.DataArray") -> GridSeries:
    """Sums in the units of an amount are divided by their time; those of a rate stay."""
    to_units, density = sums.to_units, sums.density
    units = sums.source.units or units_of(array)
    if not (units and to_units and to_units.endswith("/yr")):
        return sums
    amount = to_units.removesuffix("/yr")
    try:
        convert(1.0, units, amount, density=density)
    except InputError:
        return sums
    if sums.timeline.intervals is None:
        raise InputError(
            f"it holds sums in '{units}', but no time bounds say over how long. Add them, or "
            f'state the units of a rate, as in units = "{units}/yr"'
        )
    years = summed_years(array, np.diff(sums.timeline.knots))
    return replace(sums, to_units=amount, _summed_years=years)


def _on_time_axis(
    series: GridSeries,
    time: "xarray.DataArray",
    dataset: "xarray.Dataset",
    unit: str,
    method: str | None,
) -> GridSeries:
    """With its records in rising order."""
    epoch, counted = _clock(time, unit)
    times = counted(time, unit)[:, 0]
    if not (np.all(np.diff(times) > 0) or np.all(np.diff(times) < 0)):
        raise InputError("it must rise or fall throughout")
    series = replace(
        series,
        _dimension=str(time.dims[0]) if time.dims else None,
        _is_reversed=bool(times[0] > times[-1]),
        _time_unit=unit,
        epoch=epoch,
        has_dates=counts_from_a_date(time),
    )
    order, bounds = np.argsort(times), time_bounds(time, dataset)
    times = times[order]
    if bounds is None:
        return replace(series, timeline=Timeline(times))
    intervals = counted(bounds, unit)[order]
    if len(times) > 1 and intervals[1, 0] < intervals[0, 1]:
        years, spans = counted(time, "yr")[order, 0], counted(bounds, "yr")[order]
        if is_climatology(years, spans):
            parts = seasons(years, spans)
            intervals = times[:, None] + (parts - years[:, None]) * np.ptp(times) / np.ptp(years)
            is_cyclic = method != "point" and np.ptp(parts) > 1 - 1e-9
            series = replace(series, is_cyclic=bool(is_cyclic))
    if method == "point" or not np.diff(intervals).any():
        return replace(series, timeline=Timeline(times, (intervals.min(), intervals.max())))
    require_order(times, intervals, epoch.date_at if epoch else lambda t: f"{t:.8g} {unit}")
    return replace(series, timeline=Timeline(times, intervals=intervals))


def _clock(
    time: "xarray.DataArray", time_unit: str
) -> tuple[Epoch | None, Callable[["xarray.DataArray", str], FloatArray]]:
    """The epoch of a time in seconds, and what counts the times or their bounds in yr or s."""
    units, calendar = str(time.attrs.get("units", "")), str(time.attrs.get("calendar", "standard"))
    if not units.strip():
        plain = "years" if time_unit == "yr" else "hours"
        raise InputError(f"it has no units attribute, such as '{plain}' or 'days since 2000-01-01'")
    if "month_lengths" in time.attrs:
        raise InputError(
            "a calendar defined by month_lengths cannot be read; replace that attribute with a "
            "named calendar, such as '360_day' or 'noleap'"
        )
    if time.size == 0:
        raise InputError("it holds no times")
    epoch = seconds_and_epoch(units, calendar)[1] if time_unit == "s" else None

    def counted(array: "xarray.DataArray", unit: str) -> FloatArray:
        """A row for each record. Bounds may have units of their own."""
        values, own = array.values, units_of(array) if counts_from_a_date(array) else units
        if values.dtype.kind not in "iuf" or not np.all(np.abs(values) < _UNDECLARED_FILL):
            raise InputError(f"'{array.name}' must hold numbers, and none may be missing")
        numbers = np.sort(values.astype(np.float64).reshape(time.size, -1))
        if unit == "yr":
            return decimal_years(numbers, own, calendar)
        seconds, since = seconds_and_epoch(own, calendar)
        return numbers * seconds + (epoch.seconds_until(since.origin) if epoch and since else 0)

    return epoch, counted
