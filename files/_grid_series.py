"""Maps through time in a NetCDF variable, read one at a time."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cryofem.files._calendars import Epoch, decimal_years, seconds_and_epoch
from cryofem.files._grids import Grid, read_grid
from cryofem.files._netcdf_variables import open_for, to_values
from cryofem.files._rasters import Raster, to_raster, with_coordinates
from cryofem.files._timelines import Timeline
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

if TYPE_CHECKING:
    import xarray

_TIME_NAME = re.compile(r"t|.*time.*|years?")
_UNDECLARED_FILL = 1e30


@dataclass(frozen=True)
class GridSeries:
    """Holds neither values nor an open file, so it can be sent to other ranks.

    Attributes:
        timeline: In decimal years, or in seconds. A variable without a time axis has one record.
        epoch: The date that the seconds count from, if the file gives one.
    """

    path: Path
    variable: str
    timeline: Timeline
    _conversion: tuple[str | None, str | None, float | None]
    _dimension: str | None = None
    _is_reversed: bool = False
    _time_unit: str = "yr"
    epoch: Epoch | None = None

    def read(self, record: int, /, **options: Any) -> Grid:
        """The map at `timeline.times[record]`; `options` go to `read_grid`. Not collective."""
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

    `units` is as for `read_grid`, and `density` as for `convert`.
    """
    conversion = to_units, units, density
    with open_for(path, variable) as dataset:
        array = dataset[variable].squeeze(drop=True)
        time = next((c for c in array.coords.values() if _is_time(c)), None)
        if time is None:
            for name in filter(_TIME_NAME.fullmatch, map(str, array.dims)):
                raise InputError(f"its dimension '{name}' has no coordinate variable")
            return GridSeries(path, variable, Timeline(np.zeros(1)), conversion)
        try:
            timeline, is_reversed, epoch = _timeline(time, dataset, time_unit)
        except InputError as error:
            raise InputError(f"coordinate '{time.name}': {error}") from None
        axis = str(time.dims[0]), is_reversed, time_unit, epoch
        return GridSeries(path, variable, timeline, conversion, *axis)


def _is_time(coordinate: "xarray.DataArray") -> bool:
    names = coordinate.name, coordinate.attrs.get("axis"), coordinate.attrs.get("standard_name")
    return coordinate.ndim == 1 and (
        any(_TIME_NAME.fullmatch(str(name).lower()) for name in names)
        or " since " in str(coordinate.attrs.get("units"))
    )


def _timeline(
    time: "xarray.DataArray", dataset: "xarray.Dataset", time_unit: str
) -> tuple[Timeline, bool, Epoch | None]:
    """In rising order, whether the file's is the opposite, and the epoch of a time in seconds."""
    units, calendar = str(time.attrs.get("units", "")), str(time.attrs.get("calendar", "standard"))
    if not units.strip():
        plain = "years" if time_unit == "yr" else "hours"
        raise InputError(f"it has no units attribute, such as '{plain}' or 'days since 2000-01-01'")
    if "month_lengths" in time.attrs:
        raise InputError(
            "a calendar defined by month_lengths cannot be read; replace that attribute with a "
            "named calendar, such as '360_day' or 'noleap'"
        )
    seconds, epoch = seconds_and_epoch(units, calendar) if time_unit == "s" else (None, None)

    def counted(values: np.ndarray) -> FloatArray:
        if values.dtype.kind not in "iuf" or not np.all(np.abs(values) < _UNDECLARED_FILL):
            raise InputError("it must hold numbers, and none may be missing")
        numbers = values.astype(np.float64)
        return decimal_years(numbers, units, calendar) if seconds is None else numbers * seconds

    if time.size == 0:
        raise InputError("it holds no times")
    times = counted(time.values)
    if not (np.all(np.diff(times) > 0) or np.all(np.diff(times) < 0)):
        raise InputError("it must rise or fall throughout")
    name = time.attrs.get("bounds")
    edges = counted(dataset[name].values) if name in dataset.variables else times
    return Timeline(np.sort(times), (edges.min(), edges.max())), bool(times[0] > times[-1]), epoch
