"""A wind whose records are means."""

from mpi4py import MPI
import numpy as np
import pytest
import tomli_w
import xarray

from cryofem import InputError
from cryofem.experiments.framework.runner.runner import prepare
from cryofem.files.reading.sea_ice.forcing import WindAndOcean

DAY = 86400.0


def wind(folder, bounds, days, method="mean"):
    clock = {"units": "days since 2020-01-01", "bounds": "edges"}
    attributes = {"units": "m/s", "cell_methods": f"time: {method}"}
    xarray.Dataset(
        {"u": ("time", [2.0, 8, 4], attributes), "edges": (("time", "n"), bounds)},
        {"time": ("time", np.mean(bounds, axis=1), clock)},
    ).to_netcdf(folder / "wind.nc")
    inputs = {"thickness": 1, "concentration": 1, "wind_x": {"file": "wind.nc", "variable": "u"}}
    table = {
        "case": "seaice",
        "mesh": {"x": [0, 1e4], "y": [0, 1e4], "resolution": 5e3},
        "inputs": inputs,
        "time": {"duration": days * DAY},
    }
    (folder / "sea.toml").write_text(tomli_w.dumps(table))
    settings = prepare(MPI.COMM_SELF, str(folder / "sea.toml"), ["inputs.start_date=2020-01-01"])[1]
    vector = WindAndOcean(settings.as_inputs()).vector("wind")
    return lambda day: vector(np.zeros((2, 1)), day * DAY)[0].item()


@pytest.mark.parametrize(
    ("method", "expected"), [("mean", [2, 2, 2, 8, 8, 4]), ("point", [2, 3.5, 5, 6.5, 6, 4])]
)
def test_daily_means_hold_for_their_day(tmp_path, method, expected):
    at = wind(tmp_path, [[0, 1], [1, 2], [2, 3]], 3, method)
    assert [at(day) for day in (0, 0.75, 1, 1.25, 2, 3)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("days", "message"),
    [
        (3, "gap from 2020-01-03 00:00:00 to 2020-01-04 00:00:00"),
        (5, "records from 2020-01-01 00:00:00 to 2020-01-05 00:00:00"),
    ],
)
def test_days_without_a_record_are_refused_by_their_dates(tmp_path, days, message):
    with pytest.raises(InputError, match=message):
        wind(tmp_path, [[0, 1], [1, 2], [3, 4]], days)
