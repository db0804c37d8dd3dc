import json

from mpi4py import MPI
import numpy as np
import pytest
import tomli_w
import xarray

import support
from cryofem import InputError
from cryofem.base.fronts import behind
from cryofem.base.parallel import on_root
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.experiments.sea_ice import benchmark as _benchmark
from cryofem.experiments.sea_ice import running as _running
from cryofem.files.reading.sea_ice.cells import read_cells
from cryofem.files.reading.sea_ice.forcing import WindAndOcean

WORLD = MPI.COMM_WORLD
DAY = 86400.0
X, Y = np.arange(5e3, 120e3, 10e3), np.arange(5e3, 80e3, 10e3)
EAST, NORTH = np.meshgrid(X, Y)
LAND = (EAST > 80e3) & (NORTH > 40e3)
COVER = np.where(EAST < 30e3, 0.0, 0.8)
HEIGHT = 1 + EAST / 1e5 + NORTH / 1e6
BOX = ["mesh.x=[0, 120e3]", "mesh.y=[0, 80e3]", "mesh.resolution=5km"]
POINTS = np.array([[12e3, 61e3, 73e3], [20e3, 33e3, 9e3]])


def variable(name, file="sea.nc", **more):
    return {"file": file, "variable": name, **more}


def write(path, data):
    on_root(WORLD, lambda: data.to_netcdf(path))


def gale(x, y, days):
    return 2 + x / 5e4 - y / 4e4 + days


def sea(days=(0, 1, 2, 3), units="days since 2020-02-27", calendar="standard"):
    wind = gale(EAST, NORTH, np.array(days)[:, None, None])
    maps = {
        "land": 1 * LAND,
        "ones_on_land": np.where(LAND, 1, np.nan),
        "depth": np.where(LAND, np.nan, 300),
        "height": HEIGHT,
        "height_of_ice": np.where(LAND | (COVER == 0), np.nan, HEIGHT),
        "holed": np.where(EAST > 50e3, np.nan, HEIGHT),
        "cover": COVER,
        "rounded": np.where(COVER > 0, 1.001, -1e-6),
        "percent": np.where(LAND, np.nan, 100 * COVER),
    }
    speeds = {
        "wind": wind,
        "spiked": np.where(wind == wind[2, 1, 1], -999, wind),
        "current": np.where(EAST > 60e3, np.nan, 0.1 + 0 * wind),
    }
    return xarray.Dataset(
        {name: (("y", "x"), values) for name, values in maps.items()}
        | {n: (("time", "y", "x"), v, {"units": "m s-1"}) for n, v in speeds.items()}
        | {"station": ("time", np.array(days, float), {"units": "m/s"})},
        {"x": X, "y": Y, "time": ("time", list(days), {"units": units, "calendar": calendar})},
    )


@pytest.fixture
def folder(shared_tmp_path, monkeypatch):
    write(shared_tmp_path / "sea.nc", sea())
    monkeypatch.setattr(_running, "save_figure", lambda *_: None)
    monkeypatch.setattr(_running, "_PIXELS", 32)
    return shared_tmp_path


def prepared(folder, *overrides, continued=None, **inputs):
    usual = {"land": variable("land"), "thickness": variable("height")}
    inputs = usual | {"concentration": variable("cover")} | inputs
    table = {
        "case": "seaice",
        "inputs": {name: value for name, value in inputs.items() if value is not None},
    }
    on_root(WORLD, lambda: (folder / "run.toml").write_text(tomli_w.dumps(table)))
    return prepare(WORLD, str(folder / "run.toml"), overrides, continued)


def run(folder, *overrides, out="out", restart=False, **inputs):
    continued = folder / out if restart else None
    case, settings = prepared(folder, *overrides, continued=continued, **inputs)
    return run_case(WORLD, case, settings, folder / out, restart=restart).results


def cells(folder, *overrides, **inputs):
    settings = prepared(folder, *overrides, **inputs)[1]
    return read_cells(settings.as_inputs(), WORLD, lambda *_: None)


def forcing(folder, *overrides, **inputs):
    settings = prepared(folder, *overrides, **inputs)[1]
    return WindAndOcean(settings.as_inputs())


@pytest.mark.mpi
@pytest.mark.slow
def test_the_benchmark_from_files_nearly_equals_the_built_in_case(folder):
    axis, times = np.linspace(0, 512e3, 129), np.arange(3) * 3600.0
    points = np.array(np.meshgrid(axis, axis))
    wind = np.array([_benchmark.cyclone(points.reshape(2, -1), t) for t in times])
    wind, speed = wind.reshape(3, *points.shape), {"units": "m/s"}
    data = {"height": (("y", "x"), _benchmark.first_thickness(points))}
    for k, name in enumerate("xy"):
        data[f"wind_{name}"] = ("time", "y", "x"), wind[:, k], speed
        data[f"ocean_{name}"] = ("y", "x"), _benchmark.gyre(points, 0)[k], speed
    time = "time", times / 3600, {"units": "hours"}
    write(folder / "sea.nc", xarray.Dataset(data, {"x": axis, "y": axis, "time": time}))
    common = ["mesh.resolution=32km", "time.duration=2h"]
    inputs = {name: variable(name) for name in data if name != "height"}
    box = "mesh.x=[0, 512e3]", "mesh.y=[0, 512e3]"
    ours = run(folder, *common, *box, land=None, concentration=1, **inputs)
    theirs = run_case(WORLD, *prepare(WORLD, "seaice-benchmark", common), folder / "b").results
    for name in ("volume_km3", "mean_speed_m_per_s", "max_speed_m_per_s", "mean_shear_per_s"):
        assert ours[name] == pytest.approx(theirs[name], rel=0.01), name


@pytest.mark.mpi
@pytest.mark.slow
def test_a_restart_with_other_files_keeps_its_dates_and_equals_one_run(folder):
    inputs = {"ocean_y": variable("current"), "tracers": {"snow": variable("height_of_ice")}}
    whole = run(folder, "time.duration=40min", out="whole", wind_x=variable("wind"), **inputs)
    run(folder, "time.duration=20min", wind_x=variable("wind"), **inputs)
    moved = variable("wind", "longer.nc")
    write(folder / "longer.nc", sea(days=(-1, 1, 2, 3)))
    parts = run(folder, "time.duration=40min", restart=True, wind_x=moved, **inputs)
    assert parts["start_date"] == whole["start_date"] == "2020-02-27 00:00:00"
    assert parts["mean_speed_m_per_s"] == pytest.approx(whole["mean_speed_m_per_s"], rel=1e-9)
    assert whole["mean_speed_m_per_s"] > 0
    assert whole["volume_km3"] == pytest.approx(0.1 * HEIGHT[~LAND & (COVER > 0)].sum(), rel=1e-12)
    with xarray.open_dataset(folder / "out" / "cells.nc") as output:
        np.testing.assert_array_equal(np.isnan(output.snow), LAND)
    summary = json.loads((folder / "out" / "summary.json").read_text())
    assert summary["results"]["start_date"] == "2020-02-27 00:00:00"


def test_the_example_runs(folder):
    example = support.REPOSITORY / "examples" / "sea_ice.toml"
    case, settings = prepare(WORLD, str(example), ["time.duration=4min", "mesh.resolution=40km"])
    results = run_case(WORLD, case, settings, folder / "out").results
    assert results["volume_km3"] == pytest.approx(320 * 200 * 0.45e-3)


def test_free_drift_follows_the_drag_coefficients(folder):
    physics = "physics.air_drag=2e-3", "physics.water_drag=4e-3", "physics.latitude=0"
    box = *BOX[:2], "mesh.resolution=40km", "mesh.periodic=true", "solver.beta=0"
    uniform = {"land": None, "thickness": 0.1, "concentration": 0.5, "wind_x": 10}
    results = run(folder, *physics, *box, "time.duration=1h", **uniform)
    assert results["mean_speed_m_per_s"] == pytest.approx(10 * np.sqrt(1.3 * 2 / (1026 * 4)))


def test_latitude_sets_the_coriolis_parameter(folder):
    physics = prepared(folder, "physics.latitude=-30")[1].physics
    assert physics.constants.coriolis == pytest.approx(-2 * np.pi / 86164.1)


@pytest.mark.parametrize(
    "inputs",
    [
        {},
        {"land": variable("ones_on_land")},
        {"land": None, "sea": variable("depth")},
        {"land": None, "concentration": variable("percent", units="%")},
        {
            "land": None,
            "concentration": variable("percent", units="%"),
            "thickness": variable("height_of_ice"),
        },
    ],
)
def test_land_and_open_water_from_any_kind_of_mask(folder, inputs):
    found = cells(folder, **inputs)
    np.testing.assert_array_equal(behind(found.grid).is_sea, ~LAND)
    np.testing.assert_allclose(found.concentration, COVER * ~LAND)
    np.testing.assert_allclose(found.thickness, HEIGHT * (COVER > 0) * ~LAND)


def test_floe_thickness_and_round_off(folder):
    floes = cells(folder, thickness=None, floe_thickness="200 cm")
    np.testing.assert_allclose(floes.thickness, 2 * COVER * ~LAND)
    rounded = cells(folder, concentration=variable("rounded"))
    np.testing.assert_array_equal(rounded.concentration, (COVER > 0) & ~LAND)


def test_a_finer_mesh_keeps_the_coast(folder):
    found = cells(folder, *BOX)
    np.testing.assert_array_equal(behind(found.grid).is_sea, ~LAND.repeat(2, 0).repeat(2, 1))
    assert found.thickness[3, 9] == pytest.approx(1 + 0.475 + 0.0175)


def test_axes_may_descend_be_transposed_and_in_km(folder):
    data = sea().isel(y=slice(None, None, -1)).transpose("time", "x", "y")
    axes = {a: (a, np.float32(data[a] / 1e3 + 0.1), {"units": "km"}) for a in "xy"}
    write(folder / "sea.nc", data.assign_coords(axes))
    found = cells(folder)
    assert behind(found.grid).is_uniform
    np.testing.assert_allclose(behind(found.grid).corners[-1, -1], [120100, 80100])
    np.testing.assert_allclose(found.thickness, HEIGHT * (COVER > 0) * ~LAND)


@pytest.mark.mpi
@pytest.mark.parametrize("order", [("j", "i"), ("i", "j")])
def test_a_curvilinear_grid_gives_the_cells_and_the_forcing(folder, order):
    x, y = EAST + 8e3 * np.sin(NORTH / 3e4), NORTH * (1 + EAST / 4e5) + 0.1 * EAST - 8e3
    data = sea().drop_vars(["x", "y"]).rename(x="i", y="j")
    data["wind"] = ("j", "i"), gale(x, y, 0), {"units": "m/s"}
    data = data.assign(x=(("j", "i"), x), y=(("j", "i"), y)).isel(j=slice(None, None, -1))
    write(folder / "sea.nc", data.transpose("time", *order))
    found = cells(folder)
    np.testing.assert_allclose(found.thickness, HEIGHT * (COVER > 0) * ~LAND)
    np.testing.assert_allclose(
        behind(found.grid).corners[3, 4], [c[2:4, 3:5].mean() for c in (x, y)]
    )
    wind = forcing(folder, wind_x=variable("wind")).vector("wind")
    np.testing.assert_allclose(wind(POINTS, 0)[0], gale(*POINTS, 0))
    assert run(folder, "time.duration=4min", wind_x=variable("wind"))["volume_error"] < 1e-12
    with pytest.raises(InputError, match=r"mesh\.periodic.*different shapes"):
        cells(folder, "mesh.periodic=x")
    with pytest.raises(InputError, match="does not cover"):
        cells(folder, *BOX)


@pytest.mark.parametrize(
    ("units", "calendar", "date", "days"),
    [
        ("days since 2020-02-27", "standard", None, 0),
        ("days since 2020-02-27", "standard", "2020-03-01", 3),
        ("days since 2020-02-27", "noleap", "2020-03-01", 2),
        ("days since 2020-02-27", "360_day", "2020-02-30 12:00", 3.5),
        ("days since 1900-02-27T06:00:00Z", "gregorian", "1900-03-01", 1.75),
        ("days", "standard", None, 0),
    ],
)
def test_forcing_is_linear_in_space_and_time_with_exact_dates(folder, units, calendar, date, days):
    write(folder / "sea.nc", sea((9, 4, 1, 0), units, calendar))
    inputs = {"wind_x": variable("wind"), "wind_y": variable("station"), "start_date": date}
    along_x, along_y = forcing(folder, **inputs).vector("wind")(POINTS, 0.25 * DAY)
    np.testing.assert_allclose(along_x, gale(*POINTS, days + 0.25), rtol=1e-13)
    np.testing.assert_allclose(along_y, days + 0.25, rtol=1e-13)


def test_time_zero_is_the_first_date_that_all_forcing_has_reached(folder):
    write(folder / "ocean.nc", sea((24, 48, 72, 96), "hours since 2020-02-27"))
    both = forcing(folder, wind_x=variable("wind"), ocean_x=variable("current", "ocean.nc"))
    assert both.start_date == "2020-02-28 00:00:00"
    np.testing.assert_allclose(both.vector("wind")(POINTS, 0)[0], gale(*POINTS, 1))
    np.testing.assert_allclose(both.vector("ocean")(POINTS, 0)[0], 0.1)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("overrides", "inputs", "message"),
    [
        (["time.duration=4d"], {"wind_x": variable("wind")}, "wind_x.*needs 2020-02-27.*03-02"),
        ([], {"wind_x": variable("wind"), "start_date": "2021-02-29"}, "start_date.*2021-02-29"),
        ([], {"start_date": "28.2.2020"}, "start_date.*expected the like"),
        ([], {"wind_y": variable("spiked")}, r"wind_y.*sea\.nc.* at 2020-02-2.* is -999 m/s"),
        ([], {"wind_x": variable("current")}, "wind_x.*no value for the sea"),
        ([], {"wind_x": variable("height")}, "wind_x.*no units"),
        ([], {"ocean_x": 30}, "ocean_x is 30 m/s"),
        ([], {"concentration": variable("percent")}, 'concentration.*is 80.*units = "%"'),
        ([], {"concentration": 80}, "concentration is 80"),
        ([], {"thickness": variable("holed")}, "thickness.*no value for the sea"),
        (
            ["inputs.start_date=2021-01-01"],
            {"thickness": variable("station", units="m")},
            "4 records.*record = 0",
        ),
        ([], {"thickness": variable("height", "absent.nc")}, "thickness.*no such file"),
        ([], {"floe_thickness": 1}, "exactly one of"),
        ([], {"land": variable("height")}, "no cell of sea"),
        ([], {"tracers": {"speed": 1}}, "'speed' cannot name a tracer"),
        ([], {"tracers": {"snow": {"file": "sea.nc"}}}, "variable"),
        ([], {"land": None, "thickness": 1, "concentration": 1}, "give mesh.x"),
        (["mesh.resolution=5km"], {}, "all of x, y and resolution"),
        ([*BOX, "mesh.x=[0, 200e3]"], {}, "land.*does not cover"),
        ([*BOX, "mesh.resolution=1mm"], {}, "GB of memory"),
        (["physics.latitude=70", "physics.coriolis=1e-4"], {}, "not both"),
    ],
)
def test_bad_input_is_refused(folder, overrides, inputs, message):
    with pytest.raises(InputError, match=message):
        run(folder, *overrides, **inputs)


def test_months_are_refused_as_inexact(folder):
    write(folder / "sea.nc", sea(units="months since 2020-01-01"))
    with pytest.raises(InputError, match=r"wind_x.*no exact time"):
        forcing(folder, wind_x=variable("wind"))
