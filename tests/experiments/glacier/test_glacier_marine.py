"""Marine ice from a user's files: small cases with known answers, and whole ice sheets."""

import json

import numpy as np
import pytest
import tomli_w
import xarray
from scipy.spatial import KDTree

from cryofem.base.parallel import on_root
from support.regions import WORLD, run

STIFF = {"model": "ssa", "rate_factor": "5e-18 Pa^-3 yr^-1"}
DRAUGHT = 910 / 1028


def write_case(folder, x, y, maps, table):
    """ice.toml, with the `maps` among its inputs."""
    named = {name: {"file": "maps.nc", "variable": name} for name in maps}
    table = table | {"inputs": named | table["inputs"]}

    def write():
        data = {name: (("y", "x"), values) for name, values in maps.items()}
        xarray.Dataset(data, {"x": x, "y": y}).to_netcdf(folder / "maps.nc")
        (folder / "ice.toml").write_text(tomli_w.dumps(table))

    on_root(WORLD, write)
    return str(folder / "ice.toml")


def test_snow_builds_no_shelf_on_the_open_sea(tmp_path):
    """The front moves by under 1 km, so 0.5 m/yr falls on 71 km for 50 yr."""
    x = np.arange(0, 200e3 + 1, 2e3)
    bed = np.interp(x, [0, 60e3, 200e3], [100, -500, -500])
    thickness = np.where(x <= 70e3, np.interp(x, [0, 40e3, 70e3], [600, 400, 200]), 0)
    rows = np.column_stack([x, bed, thickness])
    np.savetxt(tmp_path / "line.csv", rows, "%.3f", ",", header="x,bed,thickness", comments="")
    inputs = {name: {"file": "line.csv", "variable": name} for name in ("thickness", "bed")}
    inputs |= {"friction_coefficient": "5 kPa yr/m", "mass_balance": "0.5 m/yr"}
    table = {
        "mesh": {"flowline": True, "resolution": "2 km", "buffer": "130 km", "layers": 1},
        "inputs": inputs | {"sides": {"left": "no-slip"}},
        "flow": {"model": "ssa", "rate_factor": "1e-19 Pa^-3 yr^-1"},
        "time": {"duration": "50 yr"},
    }
    (tmp_path / "ice.toml").write_text(tomli_w.dumps(table))
    results, _ = run(str(tmp_path / "ice.toml"), tmp_path / "run")
    assert results["surface_gain_km3"] == pytest.approx(0.5e-3 * 50 * 71, rel=0.04)
    assert 70 < results["area_km2"] < 73


@pytest.mark.mpi
def test_a_shelf_on_scattered_pinning_points_is_solved(shared_tmp_path):
    """The fastest ice is at a grounded cliff, so the treatment of cut cells has no say."""
    x, y = np.arange(0, 480e3 + 1, 32e3), np.arange(0, 320e3 + 1, 32e3)
    east, _ = np.meshgrid(x, y)
    thickness = np.interp(east, [0, 160e3, 480e3], [1500, 600, 200])
    row, column = np.indices(east.shape)
    is_shoal = (7 * row + 3 * column + row * column) % 5 == 0
    bed = np.where(east < 130e3, -300, np.where(is_shoal, 100, -300) - DRAUGHT * thickness)
    outline = [[0, 0], [480e3, 0], [480e3, 320e3], [0, 320e3]]
    table = {
        "mesh": {"resolution": "32 km", "layers": 1, "outline": outline},
        "inputs": {"friction_coefficient": "3 kPa yr/m"},
        "flow": STIFF,
    }
    path = write_case(shared_tmp_path, x, y, {"bed": bed, "thickness": thickness}, table)
    results, _ = run(path, shared_tmp_path / "run")
    assert results["newton_iterations"] <= 12
    assert results["max_surface_speed_m_per_yr"] == pytest.approx(1130, rel=0.05)


@pytest.mark.mpi
def test_an_iceberg_in_the_maps_leaves_the_glaciers_speed(shared_tmp_path):
    x, y = np.arange(-10e3, 110e3 + 1, 2e3), np.arange(-10e3, 50e3 + 1, 2e3)
    east, north = np.meshgrid(x, y)
    is_glacier = (east >= 0) & (east <= 60e3) & (north >= 0) & (north <= 40e3)
    is_berg = (abs(east - 88e3) <= 8e3) & (abs(north - 20e3) <= 6e3)
    maps = {
        "bed": np.interp(east, [0, 40e3], [-100, -600]),
        "thickness": is_glacier * np.interp(east, [0, 60e3], [600, 250]) + 200 * is_berg,
    }
    table = {
        "mesh": {"resolution": "4 km", "layers": 1},
        "inputs": {"friction_coefficient": "1 kPa yr/m"},
        "flow": {"model": "ssa", "rate_factor": "1e-17 Pa^-3 yr^-1"},
    }
    results, _ = run(write_case(shared_tmp_path, x, y, maps, table), shared_tmp_path / "run")
    assert results["max_surface_speed_m_per_yr"] == pytest.approx(1502, rel=0.02)


def test_a_film_that_a_file_has_rounded_is_open_water(shared_tmp_path):
    x, y = np.arange(0, 60e3 + 1, 2e3), np.arange(0, 20e3 + 1, 2e3)
    east, _ = np.meshgrid(x, y)
    maps = {
        "bed": np.interp(east, [0, 20e3], [-100, -600]),
        "thickness": np.where(east < 30e3, 400, 1.0000037),
    }
    table = {
        "mesh": {"resolution": "4 km", "layers": 1},
        "inputs": {"friction_coefficient": "10 kPa yr/m", "mass_balance": 1},
        "flow": STIFF,
        "time": {"duration": 0.5},
    }
    _, fields = run(write_case(shared_tmp_path, x, y, maps, table), shared_tmp_path / "run")
    assert np.abs(fields.thickness[fields.x > 42e3]).max() == 0


def real_case(folder, file, names, resolution, **inputs):
    maps = dict(zip(("thickness", "bed"), names, strict=True))
    inputs |= {key: {"file": str(file), "variable": name} for key, name in maps.items()}
    table = {"mesh": {"resolution": resolution, "layers": 1}, "inputs": inputs, "flow": STIFF}
    (folder / "ice.toml").write_text(tomli_w.dumps(table))
    return str(folder / "ice.toml")


def antarctica(shared_data, folder, resolution, **inputs):
    file = shared_data / "antarctica" / "ANT-32KM_TOPO-BedMachine.nc"
    friction = {"friction_coefficient": "3 kPa yr/m"}
    return real_case(folder, file, ("H_ice", "z_bed"), resolution, **friction, **inputs)


def test_antarctica_is_solved_in_a_few_iterations(shared_data, tmp_path):
    path = antarctica(shared_data, tmp_path, "32 km", sides="no-slip")
    results, _ = run(path, tmp_path / "run", "mesh.true_areas=false")
    assert results["newton_iterations"] <= 12
    assert results["volume_km3"] == pytest.approx(2.608e7, rel=1e-3)
    assert results["max_surface_speed_m_per_yr"] == pytest.approx(494, rel=0.2)


def finished(run_cli, folder, *arguments, ranks):
    """The results of a run whose budget closes, and its first and last fields."""
    out = folder / f"on-{ranks}"
    process = run_cli("run", *arguments, "time.frames=1", "--out", out, ranks=ranks, timeout=1500)
    assert process.returncode == 0, process.stderr
    results = json.loads((out / "summary.json").read_text())["results"]
    assert results["mass_budget_error"] < 1e-10
    assert results["max_surface_speed_m_per_yr"] < 2e4
    first_frame = min((out / "frames").iterdir())
    return results, xarray.load_dataset(first_frame), xarray.load_dataset(out / "fields.nc")


@pytest.mark.verify
def test_a_century_of_antarctica_leaves_the_open_sea_open(shared_data, tmp_path, run_cli):
    """No front moves at 1500 m/yr, so new ice lies within that reach, and a cell, of the old."""
    path = antarctica(shared_data, tmp_path, "64 km", mass_balance="0.17 m/yr")
    runs = [finished(run_cli, tmp_path, path, "time.duration=100yr", ranks=n) for n in (1, 2)]
    (one, first, last), (two, *_) = runs
    assert two["volume_km3"] == pytest.approx(one["volume_km3"], rel=1e-6)
    points = np.column_stack([first.x, first.y])
    distance, _ = KDTree(points[first.thickness > 1]).query(points[last.thickness > 1])
    assert distance.max() < 100 * 1500 + 64e3


@pytest.mark.verify
def test_a_decade_of_the_amundsen_sector(shared_data, tmp_path, run_cli):
    file = shared_data / "amundsen" / "amundsen_2km.nc"
    inputs = {"crs": "EPSG:3031", "friction_coefficient": "1 kPa yr/m", "mass_balance": "0.4 m/yr"}
    path = real_case(tmp_path, file, ("thickness", "bed"), "8 km", shelves=True, **inputs)
    results, *_ = finished(run_cli, tmp_path, path, "time.duration=10yr", ranks=1)
    assert results["surface_gain_km3"] == pytest.approx(0.4e-3 * 10 * results["area_km2"], rel=0.02)
