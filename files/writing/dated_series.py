"""A run's time series on a CF time axis."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import netCDF4
import numpy as np

from cryofem.base import Date
from cryofem.files.writing.georeference import add_date
from cryofem.files.writing.netcdf import description

_UNITS = {
    "_km3": "km3",
    "_km2": "km2",
    "_Gt": "Gt",
    "_Gt_per_yr": "Gt yr-1",
    "_m_per_s": "m s-1",
    "_per_s": "s-1",
    "_m": "m",
    "_yr": "yr",
    "_s": "s",
}


def write_dated_series(
    path: Path, dates: Sequence[Date], rows: Sequence[Mapping[str, float]]
) -> None:
    """The units follow from the columns' names. Not collective."""
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(description("Totals through time"))
        add_date(dataset, "time", dates[0], np.array([date.value for date in dates]))
        for name in dict.fromkeys(name for row in rows for name in row):
            units = next((units for end, units in _UNITS.items() if name.endswith(end)), "1")
            column = dataset.createVariable(name, "f8", ("time",), fill_value=np.nan)
            column.setncatts({"long_name": name.replace("_", " "), "units": units})
            column[:] = [row.get(name, np.nan) for row in rows]
