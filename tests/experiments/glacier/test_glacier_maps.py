"""A user's glacier from maps that are placed, checked and named as their makers meant."""

import json
import shutil

import numpy as np
import pyproj
import pytest
import rasterio
import xarray

import cryofem
import support
from cryofem import InputError
from cryofem.base.parallel import on_root
from cryofem.experiments.framework.cases import memory as _memory
from support.maps import (
    UTM,
    WORLD,
    from_degrees,
    glacier,
    on_map,
    output,
    saved,
    square,
    to_degrees,
    true_area,
)

FINE = 25.0 * (np.arange(120) + 0.5)
BOX = {"outline": square((1500, 1500), 1000)}


def speckled(value, usual=100.0):
    values = np.full((120, 120), usual, dtype=float)
    values[2::4, 2::4] = value
    return values


@pytest.mark.parametrize("resolution", [50, 200, 600])
@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("thickness", speckled(9999), "is 9999 m at x = 562.5 m, y = 562.5 m"),
        ("bed", speckled(9999), "is 9999 m at x = 562.5"),
        (
            "bed",
            np.where(abs(FINE - 1500) + abs(FINE[:, None] - 1500) < 110, np.nan, 9),
            "no value",
        ),
        (
            "bed",
            np.where(abs(FINE - 1500) + abs(FINE[:, None] - 1500) < 40, 0, 2900),
            "jumps from 2900 to 0 m",
        ),
        ("mass_balance", speckled(-999, 1), "is -999 m/yr at"),
        ("surface_speed", speckled(-1), "is -1 m/yr at"),
    ],
)
def test_a_fault_is_refused_on_any_mesh(undrawn, resolution, name, values, message):
    units = {"units": "m" if name in ("thickness", "bed") else "m/yr"}
    inputs = {
        "thickness": 100,
        "bed": 500,
        name: saved(undrawn / "a.nc", on_map(FINE, FINE, a=(values, units))),
    }
    with pytest.raises(InputError, match=rf"inputs.{name} \(.*a.nc\).* {message}"):
        glacier(undrawn, BOX | {"resolution": resolution}, "time.duration=0", **inputs)


@pytest.mark.parametrize("resolution", [50, 600])
def test_a_fill_value_beside_the_ice_is_neither_refused_nor_averaged_in(undrawn, resolution):
    is_ice = np.maximum(abs(FINE - 1500), abs(FINE[:, None] - 1500)) < 830
    maps = saved(
        undrawn / "a.nc", on_map(FINE, FINE, h=100.0 * is_ice, b=np.where(is_ice, 500, 9999))
    )
    glacier(
        undrawn,
        {"resolution": resolution},
        thickness=maps | {"variable": "h"},
        bed=maps | {"variable": "b"},
    )
    assert output(undrawn, "fields.nc").base.values == pytest.approx(500)


@pytest.mark.parametrize(
    ("stored", "scale"), [(speckled(-999), 1), (speckled(-9999, 1000).astype("i2"), 0.1)]
)
def test_a_negative_fill_is_no_ice_before_it_is_averaged(undrawn, stored, scale):
    thickness = saved(undrawn / "a.nc", on_map(FINE, FINE, a=(stored, {"scale_factor": scale})))
    results = glacier(undrawn, BOX | {"resolution": 200}, thickness=thickness, bed=500)
    assert results["volume_km3"] == pytest.approx(0.375)


def test_a_pinhole_in_the_bed_is_none_in_the_ice(undrawn):
    bed = saved(undrawn / "a.nc", on_map(8 * FINE, 8 * FINE, a=speckled(np.nan, 1000)))
    results = glacier(undrawn, BOX | {"resolution": 100}, surface=1100, bed=bed)
    assert results["volume_km3"] == pytest.approx(0.4)


@pytest.mark.parametrize(("count", "resolution"), [(20, 200), (123, 500)])
def test_ice_reaches_the_edges_of_its_cells(undrawn, count, resolution):
    axis = (np.arange(count) + 0.5) * 4e3 / count
    thickness = saved(undrawn / "a.nc", on_map(axis, axis, a=100.0))
    results = glacier(undrawn, {"resolution": resolution}, thickness=thickness, bed=500)
    assert results["volume_km3"] == pytest.approx(1.6)


def test_a_speed_is_checked_within_the_outline_too(undrawn):
    values = np.where(np.hypot(FINE - 1500, FINE[:, None] - 1500) < 30, 20, np.nan)
    speed = saved(undrawn / "a.nc", on_map(FINE, FINE, a=(values, {"units": "m/yr"})))
    results = glacier(
        undrawn, BOX | {"resolution": 50}, thickness=100, bed=500, surface_speed=speed
    )
    assert results["rms_misfit_m_per_yr"] == pytest.approx(20, abs=0.1)


@pytest.mark.mpi
@pytest.mark.parametrize("dimensions", [("time",), ("time", "lat", "lon"), ("time", "member")])
def test_a_series_at_one_point_holds_everywhere_and_dates_the_run(undrawn, dimensions):
    axes = {"time": ([0, 366, 731], {"units": "days since 2000-01-01"}), "member": ([0, 1],)}
    axes = {name: (name, *axes.get(name, ([46.8],))) for name in dimensions}
    values = np.ones([len(axis[1]) for axis in axes.values()])
    balance = saved(
        undrawn / "a.nc", xarray.Dataset({"a": (dimensions, values, {"units": "m/yr"})}, axes)
    )
    balance |= {"member": 1} if "member" in dimensions else {}
    bed = saved(undrawn / "b.nc", on_map(FINE + 5e5, FINE, UTM, b=500))
    mesh = {"outline": square((501500, 1500), 1000), "resolution": 500}
    overrides = "time.start=2000", "time.duration=1.5", "time.frames=2", "output.grid=netcdf"
    results = glacier(undrawn, mesh, *overrides, thickness=100, bed=bed, mass_balance=balance)
    assert results["surface_gain_km3"] == pytest.approx(0.006 / 0.9996**2)

    end = np.datetime64("2001-07-02T12")
    for name in ("fields.nc", "grid.nc"):
        data = output(undrawn, name)
        assert data.time == end
        assert pyproj.CRS.from_cf(data[data.thickness.grid_mapping].attrs) == pyproj.CRS(UTM)
    assert output(undrawn, "timeseries.nc").volume_km3.sel(time=end) == results["volume_km3"]
    states = cryofem.open_results(undrawn / "out")
    assert (states.time[-1], states.date[-1], states.date.dims) == (2001.5, end, ("time",))
    assert json.loads((undrawn / "out" / "summary.json").read_text())["crs"] == UTM


@pytest.mark.mpi
def test_ice_on_web_mercator_is_moved_with_all_that_is_given_in_it(undrawn):
    x, y = from_degrees("EPSG:3857", -147, 61)
    outline, axis = square((x, y), 10e3), np.arange(-12e3, 13e3, 1e3)
    bed = saved(undrawn / "b.nc", on_map(x + axis, y + axis, b=500 - 0.01 * axis))
    inputs = {"crs": "EPSG:3857", "thickness": 100, "bed": bed, "sides": {"left": "no-slip"}}
    inputs |= {"mass_balance": 1, "catchment": square((x, y), 11e3)}
    results = glacier(
        undrawn, {"outline": outline, "resolution": 1e3}, "time.duration=0.01", **inputs
    )
    area = true_area(*to_degrees("EPSG:3857", *np.transpose(outline)))
    assert results["surface_gain_km3"] == pytest.approx(0.01 * area / 1e9, rel=1e-3)
    fields = output(undrawn, "fields.nc")
    slope = np.polyfit(fields.x, fields.base, 1)[0]
    assert slope == pytest.approx(-0.01 / np.cos(np.radians(61)), rel=5e-3)


@pytest.mark.mpi
def test_a_runs_own_fields_are_a_footprint_with_values_on_it(undrawn):
    x, y = from_degrees("EPSG:3413", -45, 80)
    axis = np.arange(-12e3, 13e3, 1e3)
    ice = saved(
        undrawn / "h.nc",
        on_map(
            x + axis,
            y + axis,
            "EPSG:3413",
            h=np.maximum(300 - np.hypot(axis, axis[:, None]) / 30, 0),
        ),
    )
    first = glacier(undrawn, {"resolution": 2e3}, thickness=ice, bed=500)
    fields = on_root(WORLD, lambda: str(shutil.copy(undrawn / "out" / "fields.nc", undrawn)))
    maps = {
        name: {"file": fields, "variable": v}
        for name, v in (("thickness", "thickness"), ("bed", "base"))
    }
    assert glacier(undrawn, {"file": fields}, **maps) == pytest.approx(first, rel=1e-9)


def test_observed_sides_are_turned_from_east_and_north(undrawn):
    x, y = from_degrees("EPSG:3413", 45, 75)  # where east is +y
    axis, units = np.arange(-6e3, 7e3, 1e3), {"units": "m/yr"}
    east, north = (
        (v, units | {"standard_name": f"{n}ward_land_ice_velocity"})
        for v, n in ((50.0, "east"), (0.0, "north"))
    )
    maps = saved(undrawn / "v.nc", on_map(x + axis, y + axis, "EPSG:3413", u=east, v=north))
    inputs = {f"surface_velocity_{axis}": maps | {"variable": v} for axis, v in ("xu", "yv")}
    inputs |= {"thickness": 200, "bed": 500, "friction_coefficient": 1e-3, "sides": "observed"}
    glacier(
        undrawn, {"outline": square((x, y), 4e3), "resolution": 2e3}, "flow.model=ssa", **inputs
    )
    fields = output(undrawn, "fields.nc")
    assert (fields.velocity_x + 1j * fields.velocity_y).values == pytest.approx(50j, abs=0.2)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["time.duration=1e6", "time.step=1e-12"], r"time.step = 1e-12 makes 1e\+18 steps"),
        (["time.duration=1e6", "time.max_step=1e-9"], "time.max_step"),
        (
            [
                "time.duration=0",
                "thermal.model=cold",
                "inputs.geothermal_flux=0.05",
                "inputs.surface_temperature=230",
                "inputs.temperature_anomaly=[[0,-90],[1,-90]]",
            ],
            "inputs.temperature_anomaly reaches -90 K",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_it_starts(undrawn, overrides, message):
    with pytest.raises(InputError, match=message):
        glacier(undrawn, BOX | {"resolution": 500}, *overrides, thickness=100, bed=500)


def vast_raster(path, side):
    """Only one tile is stored, with a cone of 400 m by 100 m."""
    offsets = 10 * (np.arange(256) - 127.5)
    cone = 100 * np.maximum(1 - np.hypot(offsets, offsets[:, None]) / 400, 0)
    place, storage = (
        rasterio.Affine(10, 0, 0, 0, -10, 0),
        {"tiled": True, "sparse_ok": True, "nodata": 0},
    )
    with rasterio.open(
        path, "w", "GTiff", side, side, 1, None, place, "float32", **storage
    ) as file:
        file.write(cone.astype("f4"), 1, window=((2048, 2304), (1920, 2176)))
    return {"file": str(path)}


def test_the_ice_is_sought_in_a_large_raster(undrawn, monkeypatch):
    monkeypatch.setattr(_memory, "_process_limit", lambda: 2e8)
    ice = vast_raster(undrawn / "h.tif", 4000)
    results = glacier(undrawn, {"resolution": 30}, thickness=ice, bed=500)
    assert results["volume_km3"] == pytest.approx(np.pi * 0.4**2 * 0.1 / 3, rel=5e-3)
    with pytest.raises(
        InputError, match=r"h.tif.*there are 0.2 GB: choose a part with mesh.outline"
    ):
        glacier(undrawn, {"resolution": 30}, surface=ice, bed=500)


@pytest.mark.verify
def test_a_glacier_in_40000_by_40000_cells_runs_in_2_gb(tmp_path):
    vast_raster(tmp_path / "h.tif", 40_000)
    (tmp_path / "a.toml").write_text(
        'mesh.resolution = 30\nflow.model = "sia"\n[inputs]\nthickness.file = "h.tif"\nbed = 500'
    )
    capped = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)\n"
    capped += "from cryofem.command_line import main; exit(main(['run', 'a.toml', '--out', 'out']))"
    process = support.run_python("-c", capped, cwd=tmp_path, timeout=600)
    assert "volume_km3 = 0.0167" in process.stdout, process.stderr


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/a/b", "a/memory.max"), ("4:memory:/a", "memory/a/memory.limit_in_bytes")],
)
def test_the_memory_of_a_nested_control_group_counts(tmp_path, monkeypatch, line, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123000000\n")
    (tmp_path / "own").write_text(f"3:cpu:/c\n{line}\n")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(_memory, "_OWN_GROUPS", tmp_path / "own")
    with pytest.raises(InputError, match=r"there are 0.123 GB"):
        _memory.require_memory(WORLD, 2e8, "it", "")


def test_a_flowline_starts_from_its_own_fields(undrawn):
    mesh, x = {"flowline": True, "resolution": 100}, np.linspace(0, 5e3, 51)
    np.savetxt(undrawn / "a.txt", np.c_[x, 200 - abs(x - 2500) / 12.5])
    first = glacier(undrawn, mesh, thickness={"file": str(undrawn / "a.txt")}, bed=500)
    fields = {
        "file": str(shutil.copy(undrawn / "out" / "fields.nc", undrawn)),
        "variable": "thickness",
    }
    assert glacier(undrawn, mesh, thickness=fields, bed=500) == pytest.approx(first)
