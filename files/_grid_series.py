"""Maps through time in a NetCDF variable, read one at a time."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cryofem.files._calendars import decimal_years
from cryofem.files._grids import Grid, open_for, to_grid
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
        timeline: In decimal years. A variable without a time axis has one record.
    """

    path: Path
    variable: str
    timeline: Timeline
    _conversion: tuple[str, str | None, float | None]
    _dimension: str | None = None
    _is_reversed: bool = False

    def read(self, record: int) -> Grid:
        """The map at `timeline.times[record]`. Not collective."""
        with open_for(self.path, self.variable) as dataset:
            array = dataset[self.variable]
            if self._dimension is None:
                return to_grid(array, *self._conversion)
            index = -1 - record if self._is_reversed else record
            try:
                return to_grid(array.isel({self._dimension: index}), *self._conversion)
            except InputError as error:
                raise InputError(f"at {self.timeline.times[record]:.8g} yr: {error}") from None


def open_series(
    path: Path,
    variable: str,
    to_units: str,
    *,
    units: str | None = None,
    density: float | None = None,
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
            timeline, is_reversed = _timeline(time, dataset)
        except InputError as error:
            raise InputError(f"coordinate '{time.name}': {error}") from None
        return GridSeries(path, variable, timeline, conversion, str(time.dims[0]), is_reversed)


def _is_time(coordinate: "xarray.DataArray") -> bool:
    names = coordinate.name, coordinate.attrs.get("axis"), coordinate.attrs.get("standard_name")
    return coordinate.ndim == 1 and (
        any(_TIME_NAME.fullmatch(str(name).lower()) for name in names)
        or " since " in str(coordinate.attrs.get("units"))
    )


def _timeline(time: "xarray.DataArray", dataset: "xarray.Dataset") -> tuple[Timeline, bool]:
    """In rising order, and whether the file's is the opposite."""
    units, calendar = str(time.attrs.get("units", "")), str(time.attrs.get("calendar", "standard"))
    if not units.strip():
        raise InputError("it has no units attribute, such as 'years' or 'days since 2000-01-01'")

    def years(values: np.ndarray) -> FloatArray:
        if values.dtype.kind not in "iuf" or not np.all(np.abs(values) < _UNDECLARED_FILL):
            raise InputError("it must hold numbers, and none may be missing")
        return decimal_years(values.astype(np.float64), units, calendar)

    if time.size == 0:
        raise InputError("it holds no times")
    times = years(time.values)
    if not (np.all(np.diff(times) > 0) or np.all(np.diff(times) < 0)):
        raise InputError("it must rise or fall throughout")
    name = time.attrs.get("bounds")
    edges = years(dataset[name].values) if name in dataset.variables else times
    return Timeline(np.sort(times), (edges.min(), edges.max())), bool(times[0] > times[-1])
