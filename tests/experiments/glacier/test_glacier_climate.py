"""A level slab at rest under a climate from files."""

from mpi4py import MPI
import numpy as np
import pytest
import tomli_w
import xarray

from cryofem import InputError
from cryofem.base.parallel import on_root
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.experiments.glacier import case as _case
from support.regions import forcings_at

WORLD = MPI.COMM_WORLD
AXIS = np.linspace(-1e3, 11e3, 7)
FILE = {"file": "climate.nc", "variable": "values"}
SEASONS, RATES = np.cumsum([0, *[270, 90] * 4]), np.array([1.5, -4.5] * 4)
MONTHS, MONTHLY = 30 * np.arange(25), 253.15 - 15 * np.cos(2 * np.pi * np.arange(24) / 12)
COLD = "thermal.model=cold"
HEAT = {"surface_temperature": FILE, "geothermal_flux": 0.05, "thickness": 500}


@pytest.fixture
def folder(shared_tmp_path, monkeypatch):
    monkeypatch.setattr(_case, "report", lambda *_: None)
    return shared_tmp_path


def write(folder, edges, values, units="m/a", method="mean", times=None, kind="bounds"):
    """`edges` are in days: those of adjoining records, or a row for each."""
    bounds = np.column_stack([edges[:-1], edges[1:]]) if np.ndim(edges) == 1 else np.array(edges)
    clock = {"units": "days since 2000-01-01", "calendar": "360_day", kind: "edges"}
    maps = np.multiply.outer(values, np.ones((len(AXIS), len(AXIS))))
    attributes = {"units": units} | ({"cell_methods": f"time: {method}"} if method else {})
    data = xarray.Dataset(
        {"values": (("time", "y", "x"), maps, attributes), "edges": (("time", "n"), bounds)},
        {"x": AXIS, "y": AXIS, "time": ("time", bounds.mean(1) if times is None else times, clock)},
    )
    on_root(WORLD, lambda: data.to_netcdf(folder / "climate.nc"))


def prepared(folder, *overrides, **inputs):
    square = [[0, 0], [10e3, 0], [10e3, 10e3], [0, 10e3]]
    table = {
        "mesh": {"resolution": "5 km", "layers": 2, "outline": square},
        "flow": {"model": "sia"},
        "time": {"start": 2000, "duration": 4, "frames": 0},
        "inputs": {"thickness": 100, "bed": 1000, "sides": "no-slip"} | inputs,
    }
    on_root(WORLD, lambda: (folder / "ice.toml").write_text(tomli_w.dumps(table)))
    return prepare(WORLD, str(folder / "ice.toml"), overrides)


def run(folder, *overrides, **inputs):
    return run_case(WORLD, *prepared(folder, *overrides, **inputs), folder / "out").results


def gain(folder, *overrides, **inputs):
    """In m, by the budget, which the volume must match."""
    results = run(folder, *overrides, **{"mass_balance": FILE} | inputs)
    assert results["volume_km3"] == pytest.approx(10 + results["surface_gain_km3"], rel=1e-9)
    return 10 * results["surface_gain_km3"]


def temperatures(folder, *overrides, **inputs):
    """At the base and the surface."""
    run(folder, COLD, *overrides, **HEAT | inputs)
    temperature = xarray.load_dataset(folder / "out" / "fields.nc").temperature
    return [temperature.sel(sigma=sigma).mean().item() for sigma in (0, 1)]


def forcings(folder, *overrides, catchment=None, **inputs):
    """At two points, 1 km apart."""
    settings = prepared(folder, *overrides, **inputs)[1]
    return forcings_at(settings, np.array([[0, 0], [1e3, 0]]), np.full(2, 1100.0), catchment)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["time.step=1"],
        ["time.step=0.7"],
        ["time.max_step=10"],
        ["time.step=1", "flow.model=blatter-pattyn"],
    ],
)
def test_seasonal_means_that_cancel_leave_the_ice_as_it_was(folder, overrides):
    write(folder, SEASONS, RATES)
    assert gain(folder, *overrides) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("values", "options", "metres"),
    [
        (RATES, {"times": SEASONS[1:]}, 0.75),
        (RATES, {"times": SEASONS[:-1]}, 0.75),
        (RATES, {"method": None}, 0.75),
        (RATES, {"method": "sum"}, 0.75),
        ([910, -455] * 4, {"method": "sum", "units": "kg m-2"}, 0.5 + 2 / 3),
        ([1000, -500] * 4, {"method": None, "units": "mm"}, 0.5 + 2 / 3),
        # It holds for 0.375 yr, and then runs between 1.5 and -4.5 for 1.125 yr.
        (RATES, {"method": "point"}, 0.375 * 1.5 - 1.5 + 0.125 * 0.75),
    ],
)
def test_the_cell_method_decides_the_total(folder, values, options, metres):
    write(folder, SEASONS, values, **options)
    assert gain(folder, "time.step=1", "time.duration=1.5") == pytest.approx(metres)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.arange(12.0), {"kind": "climatology", "method": "mean within years"}),
        (np.arange(12.0), {}),
        (np.arange(12) / 12, {"units": "m", "method": "sum within years time: mean over years"}),
    ],
)
def test_a_climatology_holds_in_every_year(folder, values, options):
    bounds = np.column_stack([MONTHS[:12] - 40 * 360, MONTHS[1:13] - 11 * 360])
    write(folder, bounds, values, times=MONTHS[:12] + 15 - 25 * 360, **options)
    found = gain(folder, "time.start=-100.25", "time.duration=3.25", "time.step=1")
    assert found == pytest.approx((3 * 66 + 9 + 10 + 11) / 12)


@pytest.mark.mpi
def test_a_missing_record_is_refused_only_within_the_run(folder):
    write(folder, [[0, 360], [360, 720], [1080, 1440]], [1, 2, 3])
    with pytest.raises(InputError, match=r"climate\.nc\): .* gap from 2002 yr to 2003 yr"):
        gain(folder)
    assert gain(folder, "time.duration=2", "time.step=1") == pytest.approx(3)


def test_one_step_feels_a_brief_event(folder):
    event = [[2000, 0], [2001.1, 0], [2001.2, 10], [2001.3, 0], [2004, 0]]
    found = gain(folder, "time.step=4", mass_balance=0, mass_balance_anomaly=event)
    assert found == pytest.approx(1)


def test_adaptive_steps_do_not_pass_over_what_comes_and_goes(folder):
    write(folder, 3600 * np.arange(11), [0] * 8 + [1, -1])
    run(folder, "time.duration=100", mass_balance=FILE)
    volumes = np.genfromtxt(folder / "out" / "timeseries.csv", delimiter=",", names=True)
    assert volumes["volume_km3"].max() == pytest.approx(11, abs=0.01)


def test_a_cap_and_a_catchment_hold_at_each_moment(folder):
    write(folder, SEASONS, RATES, method="point")
    balance = forcings(
        folder,
        catchment=lambda points: points[:, 0] < 500,
        mass_balance=FILE,
        mass_balance_gradient=0.01,
        max_mass_balance=1,
        mass_balance_anomaly=[[2000, -2], [2001.3, 2], [2004, 0]],
    )["mass_balance"]
    x = np.array([[0, 1e3], [0, 0], [1150, 1150]])
    values = np.array([balance(x, time) for time in 2000 + (np.arange(4000) + 0.5) / 2000])
    assert values[:, 0].max() > 2
    np.testing.assert_array_equal(values[:, 1], np.minimum(values[:, 0], 0))
    np.testing.assert_allclose(balance.mean(x, 2000, 2002), values.mean(axis=0), atol=1e-5)


def test_a_shelf_melts_by_the_means_of_its_records(folder):
    write(folder, SEASONS, RATES + 5)
    shelf = {"bed": -1000, "shelves": True, "shelf_melt": FILE, "friction_coefficient": 1e3}
    results = run(folder, "flow.model=ssa", "time.step=0.4", "time.duration=1", **shelf)
    assert results["basal_melt_km3"] == pytest.approx(0.5)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "overrides",
    [["time.duration=0"], ["time.duration=0", "time.start=2001.6"], ["time.duration=2"]],
)
def test_a_steady_state_has_the_yearly_mean(folder, overrides):
    write(folder, MONTHS, MONTHLY, "K")
    found = temperatures(folder, "thermal.steady=true", "time.step=1", *overrides)
    assert found == pytest.approx([253.15 + 0.05 * 500 / 2.1, 253.15], abs=1e-4)


@pytest.mark.parametrize(
    ("anomaly", "expected"),
    [
        ([[2000, 0], [2000.01, 5], [2100, 5]], 253.15),
        ([[2000, 0], [2000.5, 4], [2001, 0]], 255.15),
    ],
)
def test_the_ice_starts_without_seasons_and_before_a_warming(folder, anomaly, expected):
    write(folder, MONTHS, MONTHLY, "K")
    found = temperatures(folder, "time.duration=0", temperature_anomaly=anomaly)
    assert found == pytest.approx([expected, expected])


def test_a_part_of_a_year_is_no_yearly_mean(folder, caplog):
    write(folder, MONTHS[:4], MONTHLY[:3], "K")
    assert temperatures(folder, "time.duration=0") == pytest.approx([MONTHLY[:3].mean()] * 2)
    assert "covers only 2000 to 2000.25 yr" in caplog.text


def test_the_surface_does_not_lag_behind_a_warming(folder):
    warming = {"surface_temperature": 250, "temperature_anomaly": [[2000, 0], [2070, 2], [2100, 3]]}
    found = temperatures(folder, "time.duration=100", "time.step=50", **warming)
    assert found[1] == pytest.approx(253)
