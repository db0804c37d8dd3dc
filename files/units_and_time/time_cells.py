"""What a record of a NetCDF variable stands for: CF's time bounds and cell methods."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import FloatArray, InputError

if TYPE_CHECKING:
    import xarray

_SLACK = 0.05  # of an interval: a month's stamp may lie a day outside it
_LEAP_DAY = 1.5 / 365  # yr, by which the same date differs between years


def time_method(variable: "xarray.DataArray", time: "xarray.DataArray") -> str | None:
    """The first that `cell_methods` gives for the time, such as "mean", "sum" or "point"."""
    methods = re.sub(r"\(.*?\)", "", str(variable.attrs.get("cell_methods", "")).lower())
    ours = {str(name).lower() for name in ("time", time.name, *time.dims)}
    for names, method in re.findall(r"((?:\w+\s*:\s*)+)(\w+)", methods):
        if ours & set(re.findall(r"\w+", names)):
            return str(method)
    return None


def time_bounds(time: "xarray.DataArray", dataset: "xarray.Dataset") -> "xarray.DataArray | None":
    """With the records along their first dimension."""
    for name in (time.attrs.get("climatology"), time.attrs.get("bounds")):
        if name in dataset.variables:
            bounds = dataset[name]
            if bounds.size != 2 * time.size or not set(time.dims) <= set(bounds.dims):
                raise InputError(f"its bounds '{name}' must hold a start and an end for each time")
            return bounds.transpose(*time.dims, ...)
    return None


def is_climatology(times: FloatArray, intervals: FloatArray) -> bool:
    """Whether the records are parts of a year, each gathered over many. In decimal years."""
    spans_years = np.all(np.diff(intervals) > 1 + _LEAP_DAY)
    return bool(spans_years and 0 < np.ptp(times) < 1 and intervals[1, 0] < intervals[0, 1])


def seasons(times: FloatArray, intervals: FloatArray) -> FloatArray:
    """A climatology's intervals, as parts of the year of its `times`. In decimal years."""
    starts = times - (times - intervals[:, 0] + _LEAP_DAY) % 1 + _LEAP_DAY
    lengths = (np.diff(intervals)[:, 0] + _LEAP_DAY) % 1 - _LEAP_DAY
    ends = starts + lengths
    following = np.append(starts[1:], starts[0] + 1)
    is_joined = np.abs(following - ends) < np.maximum(2 * _LEAP_DAY, _SLACK * (ends - starts))
    is_joined |= lengths < _LEAP_DAY  # NOAA's bounds end where the last year's month begins
    return np.column_stack([starts, np.where(is_joined, following, ends)])


def summed_years(variable: "xarray.DataArray", lengths: FloatArray) -> FloatArray:
    """For how long each sum was gathered, if the records' intervals have these `lengths` in yr."""
    if not re.search(r"mean\s+over\s+years", str(variable.attrs.get("cell_methods", "")).lower()):
        return lengths
    return (lengths - _LEAP_DAY) % 1 + _LEAP_DAY if np.all(lengths > 1) else lengths


def require_order(times: FloatArray, intervals: FloatArray, name: Callable[[float], str]) -> None:
    """Each of the rising `times` must lie in its interval, and those must rise too."""
    starts, ends = intervals.T
    slack = _SLACK * (ends - starts)
    is_wrong = (times < starts - slack) | (times > ends + slack) | (starts == ends)
    is_wrong[1:] |= starts[1:] <= starts[:-1]
    for k in np.flatnonzero(is_wrong)[:1]:
        raise InputError(
            f"the record at {name(times[k])} has the bounds {name(starts[k])} to {name(ends[k])}; "
            "they must enclose it, and start after those of the record before"
        )
