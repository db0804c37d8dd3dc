"""Maps through time in a NetCDF variable, read one at a time."""

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cryofem.files._calendars import Epoch, decimal_years, seconds_and_epoch
from cryofem.files._grids import Grid, read_grid
from cryofem.files._netcdf_variables import open_for, to_values, units_of
from cryofem.files._rasters import Raster, to_raster, with_coordinates
from cryofem.files._time_cells import (
    is_climatology,
    require_order,
    seasons,
    summed_years,
    time_bounds,
    time_method,
)
from cryofem.files._timelines import Timeline
from cryofem.files._units import convert
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

if TYPE_CHECKING:
    import xarray

_log = logging.getLogger("cryofem")
_TIME_NAME = re.compile(r"t|.*time.*|years?")
_UNDECLARED_FILL = 1e30
_NOTABLE_GAP = 0.05  # of a record


@dataclass(frozen=True)
class GridSeries:
    """Holds neither values nor an open file, so it can be sent to other ranks.

    Attributes:
        timeline: In decimal years, or in seconds. A variable without a time axis has one record.
        epoch: The date that the seconds count from, if the file gives one.
        is_cyclic: Whether it is a climatology of a whole year, and so holds in any other.
    """

    path: Path
    variable: str
    timeline: Timeline
    _conversion: tuple[str | None, str | None, float | None]
    _dimension: str | None = None
    _is_reversed: bool = False
    _time_unit: str = "yr"
    epoch: Epoch | None = None
    is_cyclic: bool = False
    _summed_years: FloatArray | None = None

    def read(self, record: int, /, **options: Any) -> Grid:
        """The map at `timeline.times[record]`; `options` go to `read_grid`. Not collective."""
        grid = self._read_as_stored(record, options)
        if self._summed_years is None:
            return grid
        return replace(grid, values=grid.values / self._summed_years[record])

    def _read_as_stored(self, record: int, options: dict[str, Any]) -> Grid:
        to_units, units, density = self._conversion
        options = {"units": units, "density": density} | options
        if self._dimension is None:
            return read_grid(self.path, self.variable, to_units, **options)
        options["record"] = -1 - record if self._is_reversed else record
        try:
            return read_grid(self.path, self.variable, to_units, **options)
        except InputError as error:
            origin = f"{self.path}: variable '{self.variable}': "
            cause = str(error).removeprefix(origin)
            raise InputError(f"{origin}at {self.when(record)}: {cause}") from None

    def read_raster(self, record: int) -> Raster | float:
        """As `read`, but the grid may be curvilinear, and a record may be one number."""

        def load(array: "xarray.DataArray") -> Raster | float:
            if array.size == 1:
                return to_values(array, *self._conversion).item()
            return to_raster(array, *self._conversion[:2])

        return self._load(record, load)

    def when(self, record: int) -> str:
        """For messages."""
        time = self.timeline.times[record]
        return self.epoch.date_at(time) if self.epoch else f"{time:.8g} {self._time_unit}"

    def _load[T](self, record: int, load: Callable[["xarray.DataArray"], T]) -> T:
        with open_for(self.path, self.variable) as dataset:
            array = with_coordinates(dataset, self.variable)
            if self._dimension is None:
                return load(array)
            index = -1 - record if self._is_reversed else record
            try:
                return load(array.isel({self._dimension: index}))
            except InputError as error:
                raise InputError(f"at {self.when(record)}: {error}") from None


def open_series(
    path: Path,
    variable: str,
    to_units: str | None,
    *,
    units: str | None = None,
    density: float | None = None,
    time_unit: Literal["yr", "s"] = "yr",
) -> GridSeries:
    """Read the time axis of `variable`, if it has one. Not collective.

    `units` is as for `read_grid`, and `density` as for `convert`. If `to_units` are per yr, sums
    over the time bounds are read as rates.
    """
    with open_for(path, variable) as dataset:
        array = dataset[variable].squeeze(drop=True)
        series = GridSeries(path, variable, Timeline(np.zeros(1)), (to_units, units, density))
        time = next((c for c in array.coords.values() if c.ndim == 1 and _is_time(c)), None)
        if time is None:
            for name in filter(_TIME_NAME.fullmatch, map(str, array.dims)):
                raise InputError(f"its dimension '{name}' has no coordinate variable")
            only = (c for c in dataset[variable].coords.values() if c.size == 1 and _is_time(c))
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
            _warn_of_guesses(series, method)
        is_sum = method == "sum" or (method is None and series.timeline.intervals is not None)
        return _as_rates(series, array) if is_sum else series


def _warn_of_guesses(series: GridSeries, method: str | None) -> None:
    origin, timeline = f"{series.path}: variable '{series.variable}'", series.timeline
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
    to_units, stated, density = sums._conversion
    units = stated or units_of(array)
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
    return replace(sums, _conversion=(amount, stated, density), _summed_years=years)


def _is_time(coordinate: "xarray.DataArray") -> bool:
    names = coordinate.name, coordinate.attrs.get("axis"), coordinate.attrs.get("standard_name")
    is_named = any(_TIME_NAME.fullmatch(str(name).lower()) for name in names)
    return is_named or " since " in str(coordinate.attrs.get("units"))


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
        values, own = array.values, units_of(array) if " since " in units_of(array) else units
        if values.dtype.kind not in "iuf" or not np.all(np.abs(values) < _UNDECLARED_FILL):
            raise InputError(f"'{array.name}' must hold numbers, and none may be missing")
        numbers = np.sort(values.astype(np.float64).reshape(time.size, -1))
        if unit == "yr":
            return decimal_years(numbers, own, calendar)
        seconds, since = seconds_and_epoch(own, calendar)
        return numbers * seconds + (epoch.seconds_until(since.origin) if epoch and since else 0)

    return epoch, counted
