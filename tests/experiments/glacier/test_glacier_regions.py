"""The buffer, the data's edge, hollows and the catchment."""

import logging
import tomllib

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from cryofem import InputError
from cryofem.experiments.glacier import case as _case
from cryofem.files.reading.glacier.ice.elevations import surface_elevation
from cryofem.files.reading.maps.values import sample
from support.rasters import write_tiff
from support.regions import A_YEAR, BOX, X, Y, describe, meshed, run

RADIUS = np.hypot(X - 20e3, Y - 10e3)
DOME = 400 * np.sqrt(np.maximum(1 - (RADIUS / 6e3) ** 2, 0))
HOLLOW = 200 - 1000 * np.exp(-((RADIUS / 3e3) ** 2))
PLAIN = 100 + 0 * X
WHOLE = {"outline": [[0, 0], [40e3, 0], [40e3, 20e3], [0, 20e3]]}


@pytest.fixture(autouse=True)
def without_figures(monkeypatch, caplog):
    monkeypatch.setattr(_case, "report", lambda *_: None)
    caplog.set_level(logging.INFO, "cryofem")


def only(where, values):
    return np.where(where, values, np.nan)


@pytest.mark.parametrize("name", ["bed", "mass_balance"])
def test_the_default_buffer_stops_where_the_data_do(tmp_path, caplog, name):
    given = {"bed": PLAIN, "mass_balance": 0 * X}
    given[name] = only(X < 27.5e3, given[name])
    if name == "mass_balance":
        path = describe(tmp_path, time=A_YEAR, thickness=DOME, **given)
        overrides = ["inputs.mass_balance.units=m/yr"]
    else:
        path, overrides = describe(tmp_path, time=A_YEAR, thickness=DOME, bed=given["bed"]), []
    footprint, *_ = meshed(path, *overrides)
    assert footprint.points[:, 0].min() == pytest.approx(14.5e3 - 6e3, abs=1e3)
    assert footprint.points[:, 0].max() == pytest.approx(27.5e3, abs=500)
    assert f"the buffer stops where inputs.{name}" in caplog.text
    assert "cuts" not in footprint.boundaries
    with pytest.raises(InputError, match=r"no value under the footprint.*mesh.buffer of 6000 m"):
        meshed(path, "mesh.buffer=6km", *overrides)


@pytest.mark.parametrize("resolution", ["2km", "4km", "6km"])
@pytest.mark.parametrize("ground", ["thickness bed", "thickness surface", "surface bed"])
def test_ice_keeps_its_thickness_up_to_the_edge_of_the_data(tmp_path, resolution, ground):
    maps = {"thickness": 800, "bed": 100, "surface": 900}
    given = {name: only(X + Y / 2 < 30.2e3, maps[name]) for name in ground.split()}
    path = describe(tmp_path, time=A_YEAR, **given)
    footprint, glacier, settings = meshed(path, f"mesh.resolution={resolution}")
    assert sample(glacier.maps["thickness"], footprint.points) == pytest.approx(800)
    assert surface_elevation(glacier.maps, footprint.points, settings.as_inputs()) == pytest.approx(
        900
    )
    assert len(footprint.boundaries["cuts"]) == len(footprint.boundaries["outline"])


def test_a_thickness_that_is_cropped_on_known_ground_is_doubted(tmp_path, caplog):
    meshed(describe(tmp_path, thickness=only(X < 21e3, DOME), bed=PLAIN))
    assert "is missing beside thick grounded ice at x = 20000 m" in caplog.text
    caplog.clear()
    cone = 400 * (1 - RADIUS / 8e3)
    meshed(describe(tmp_path, thickness=only(cone > 0, cone), bed=PLAIN))
    assert "missing" not in caplog.text


@pytest.mark.mpi
def test_defaults_are_not_stored_and_a_restart_finds_them_again(shared_tmp_path):
    has_data = X < 23.5e3
    maps = {"thickness": only(has_data, DOME), "bed": only(has_data, PLAIN)}
    path, out = describe(shared_tmp_path, time=A_YEAR, **maps), shared_tmp_path / "out"
    first, _ = run(path, out)
    stored = tomllib.loads((out / "settings.toml").read_text())
    assert "buffer" not in stored["mesh"]
    assert "sides" not in stored["inputs"]
    results, _ = run("glacier", out, "time.duration=2", restart=True)
    assert results["steps"] > first["steps"]
    assert results["outflow_km3"] == pytest.approx(0, abs=1e-9)


def test_a_run_that_stored_the_former_defaults_restarts_with_them(tmp_path):
    path = describe(tmp_path, time={"duration": 2, "step": 1}, thickness=np.roll(DOME, 6, 0), bed=9)
    stored = "mesh.buffer=6000m", "inputs.sides=free", "flow.rate_factor=1e-19"
    expected, _ = run(path, tmp_path / "unbroken", *stored)
    run(path, tmp_path / "out", *stored, "time.duration=1")
    results, _ = run(path, tmp_path / "out", stored[-1], restart=True)
    assert results["outflow_km3"] == pytest.approx(expected["outflow_km3"], rel=1e-9)
    assert results["outflow_km3"] > 0


@pytest.mark.parametrize("mesh", [WHOLE, {}])
@pytest.mark.parametrize("given", ["thickness", "surface"])
def test_ice_in_a_landlocked_hollow_does_not_float(tmp_path, caplog, mesh, given):
    ice = {"thickness": DOME, "surface": HOLLOW + DOME}
    ground = {given: ice[given], "bed": HOLLOW}
    _, glacier, _ = meshed(describe(tmp_path, mesh=mesh, time=A_YEAR, **ground))
    assert glacier.maps["thickness"].values == pytest.approx(DOME)
    assert "would float" not in caplog.text


@pytest.mark.mpi
def test_ice_in_a_landlocked_hollow_does_not_calve(shared_tmp_path):
    given = {"mesh": WHOLE, "flow": {"rate_factor": 1e-20}, "time": A_YEAR}
    path = describe(shared_tmp_path, thickness=DOME, bed=HOLLOW, **given)
    first, _ = run(path, shared_tmp_path / "first", "time.duration=0", "inputs.sea=false")
    results, _ = run(path, shared_tmp_path / "out")
    assert results["calving_km3"] == 0
    assert results["volume_km3"] == pytest.approx(first["volume_km3"], rel=1e-9)


def test_a_channel_lets_the_sea_into_a_hollow(tmp_path, caplog):
    channel = np.where((Y == 10e3) & (X > 20e3), np.minimum(HOLLOW, -50), HOLLOW)
    shelves = {"flow": {"model": "ssa"}, "friction_coefficient": 1e3, "thickness": DOME}
    for bed, expected in ((HOLLOW, -400), (channel, 400 * (1 - 910 / 1028))):
        _, glacier, settings = meshed(describe(tmp_path, mesh=WHOLE, bed=bed, **shelves))
        middle = surface_elevation(glacier.maps, np.array([[20e3, 10e3]]), settings.as_inputs())
        assert middle == pytest.approx(expected)
    meshed(describe(tmp_path, mesh=WHOLE, thickness=DOME, bed=channel))
    assert "would float" in caplog.text


def test_a_hollow_on_the_edge_of_a_traced_mesh_is_sea(tmp_path, caplog):
    meshed(describe(tmp_path, thickness=np.where(X < 20.5e3, DOME, 0), bed=HOLLOW))
    assert "would float" in caplog.text


def test_a_bare_hollow_can_hold_ice(tmp_path):
    path = describe(tmp_path, time=A_YEAR, thickness=0, bed=HOLLOW, mass_balance=1)
    assert meshed(path)[1].reach.covers(np.array([[20e3, 10e3]])).all()


WEST = [[-1e3, -1e3], [15e3, -1e3], [15e3, 21e3], [-1e3, 21e3]]
CRS = "EPSG:3413"


def write_catchments(folder):
    np.savetxt(folder / "west.csv", WEST, delimiter=",", header="x,y", comments="")
    degrees = pyproj.Transformer.from_crs(CRS, "EPSG:32624", always_xy=True)
    shape = shapely.Polygon(np.column_stack(degrees.transform(*np.transpose(WEST))))
    pyogrio.raw.write(
        folder / "west.shp",
        shapely.to_wkb([shape]),
        [],
        [],
        geometry_type="Polygon",
        crs="EPSG:32624",
    )
    fine = np.arange(-950, 15e3, 100), np.arange(-950, 21e3, 100)
    write_tiff(folder / "west.tif", *fine, np.full((220, 160), 255.0), CRS)


@pytest.mark.parametrize(
    "catchment",
    [WEST, "west.csv", "west.shp", "west.tif", 7.0 * (X < 15.5e3), only(X < 15.5e3, 1)],
    ids=["corners", "table", "shapefile", "cropped", "mask", "gaps"],
)
def test_a_catchment_is_an_outline_or_a_mask(tmp_path, catchment):
    write_catchments(tmp_path)
    inputs = {"thickness": DOME, "bed": 9, "mass_balance": 1, "crs": CRS, "catchment": catchment}
    _, glacier, _ = meshed(describe(tmp_path, time=A_YEAR, **inputs))
    points = np.array([[9e3, 5e3], [14.4e3, 10e3], [16.1e3, 10e3], [30e3, 10e3]])
    assert glacier.catchment.covers(points).tolist() == [True, True, False, False]


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", [WHOLE, {"flowline": True}])
@pytest.mark.parametrize(("balance", "inside", "outside"), [(2, 22, 20), (-2, 18, 18)])
def test_outside_the_catchment_ice_melts_but_does_not_gather(
    shared_tmp_path, mesh, balance, inside, outside
):
    inputs = {"thickness": 20 + 0 * X, "bed": 9, "catchment": 1.0 * (X < 15.5e3)}
    stiff = {"flow": {"rate_factor": 1e-30}, "sides": "free-slip", "mass_balance": balance}
    path = describe(shared_tmp_path, mesh=mesh, time=A_YEAR, **inputs, **stiff)
    _, ice = run(path, shared_tmp_path / "out")
    assert ice.thickness[ice.x < 15.4e3].values == pytest.approx(inside)
    assert ice.thickness[ice.x > 15.6e3].values == pytest.approx(outside)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass_balance": None}, "catchment has no effect without a mass balance"),
        ({"catchment": [[0, 0], [40, 0], [40, 20]], "mesh": {"outline": BOX}}, "holds no vertex"),
        ({"catchment": 0 * X}, r"catchment: .*maps\.nc is nowhere positive"),
        ({"catchment": "absent.shp"}, r"catchment: .*absent\.shp"),
        ({"catchment": [[0, 0], [9, 9], [9, 0], [0, 9]]}, r"inputs\.catchment: "),
        ({"catchment": {"file": "west.shp", "variable": "a"}}, "variable has no effect"),
        ({"catchment": {"file": "west.tif", "where": "a = 1"}}, "where has no effect"),
        ({"catchment": {"file": "d.csv", "crs": "EPSG:4326"}}, "in degrees.*inputs.crs"),
        ({"mesh": {"flowline": True}}, "on a flowline it is a column"),
    ],
)
def test_a_bad_catchment_is_refused(tmp_path, changes, message):
    write_catchments(tmp_path)
    (tmp_path / "d.csv").write_text("lon,lat\n8,46\n9,46\n9,47\n")
    given = {"thickness": 20 + 0 * X, "bed": 9, "mass_balance": 1, "catchment": WEST} | changes
    with pytest.raises(InputError, match=message):
        meshed(describe(tmp_path, time=A_YEAR, **{k: v for k, v in given.items() if v is not None}))


def test_the_amundsen_sector_is_meshed_as_far_as_its_data_go(shared_data, tmp_path):
    file = str(shared_data / "amundsen" / "amundsen_2km.nc")
    maps = {name: {"file": file, "variable": name} for name in ("thickness", "bed")}
    path = describe(tmp_path, mesh={"resolution": "16 km"}, time=A_YEAR, **maps)
    footprint, *_ = meshed(path)
    x, y = footprint.points[footprint.boundaries["cuts"]].reshape(-1, 2).T
    assert not np.any((x < -1.6e6) & (y < -4.5e5)), "the open sea is no cut"
    inland = np.flatnonzero(footprint.points[:, 0] > -1.4e6)
    on_edge = np.intersect1d(inland, footprint.boundaries["outline"])
    assert np.isin(on_edge, footprint.boundaries["cuts"]).all()
