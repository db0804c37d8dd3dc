"""A script with the public objects does what a TOML file does, and names its own arguments."""

import logging
import pickle
from dataclasses import replace

from mpi4py import MPI
import numpy as np
import pytest
import tomli_w
import xarray

import cryofem
from cryofem import Climate, Glacier, InputError, InputFile, SeaIceRegion
from cryofem.base.parallel import on_root
from support.regions import BOX, X, Y, describe, run

WORLD = MPI.COMM_WORLD
DOME = 400 * np.maximum(1 - ((X - 20e3) ** 2 + (Y - 10e3) ** 2) / 7e3**2, 0)
MAPS = {"thickness": DOME, "bed": 900 + X / 50, "friction_coefficient": 3e4 + X}
MAPS |= {"surface_velocity_x": 3 + 0 * X, "surface_velocity_y": 4 + 0 * X}
CLIMATE = {
    "mass_balance_anomaly": [[2000, 0], [2001, -2], [2002, 1]],
    "equilibrium_line": 1400,
    "mass_balance_gradient": 0.007,
    "catchment": BOX,
}

pytestmark = pytest.mark.mpi


@pytest.fixture
def folder(undrawn, monkeypatch):
    describe(undrawn, **MAPS)
    monkeypatch.chdir(undrawn)
    return undrawn


def on_map(name, **stated):
    return InputFile("maps.nc", name, **stated)


def dome(**changes):
    usual = {"thickness": on_map("thickness"), "bed": on_map("bed"), "resolution": 3e3}
    return Glacier(**usual | changes)


def stored(path):
    return on_root(WORLD, lambda: xarray.load_dataset(path))


def test_a_glacier_evolves_as_its_toml_file_does(folder):
    path = describe(
        folder, mesh={"resolution": 3e3}, time={"start": 2000, "duration": 2}, **MAPS, **CLIMATE
    )
    stated = "inputs.friction_coefficient.units=Pa yr/m", "output.grid=netcdf"
    results, _ = run(path, folder / "out", *stated)

    glacier = dome(
        friction_coefficient=on_map("friction_coefficient", units="Pa yr/m"),
        climate=Climate(**CLIMATE),
        start=2000,
        duration=2,
    )
    mesh = glacier.mesh(2)
    friction = cryofem.LinearFriction(cryofem.map_field(mesh, glacier.map("friction_coefficient")))
    flow = cryofem.ShallowIce(mesh, friction=friction, sides=glacier.sides())
    sheet = cryofem.IceSheet(flow, mass_balance=glacier.forcing("mass_balance", mesh), calve=True)
    simulation = cryofem.Simulation(sheet, start=2000, max_step=glacier.max_step)
    simulation.run(2)
    flow.solve()
    cryofem.save_grid(sheet, "grid.nc", like=on_map("bed"))

    assert simulation.steps == results["steps"]
    for name in ("volume_km3", "surface_gain_km3"):
        assert sheet.diagnostics()[name] == pytest.approx(results[name], rel=1e-12)
    ours, theirs = stored("grid.nc"), stored("out/grid.nc")
    for name in ("thickness", "surface_velocity_x"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6, atol=1e-9)
    with pytest.raises(InputError, match="mass_balance was read for 2000 to 2002 yr, but is"):
        simulation.run(3)


def test_a_box_gives_its_maps_its_sides_and_its_climate(folder, caplog):
    caplog.set_level(logging.INFO, "cryofem")
    velocity = {name: on_map(name, units="m/a") for name in MAPS if "velocity" in name}
    climate = Climate(surface_temperature=260, lapse_rate=0.01)
    glacier = dome(outline=BOX, sea=False, climate=climate, **velocity)
    middle = np.array([[20e3], [10e3]])
    found = [glacier.map(name)(middle).item() for name in ("bed", "surface", "surface_speed")]
    assert found == pytest.approx([1300, 1700, 5])
    assert glacier.sides(stokes=True)["cuts"](middle) == [3, 4, None]
    assert WORLD.rank > 0 or 'set sides = { "cuts": "free" }' in caplog.text
    assert glacier.sides({"right": 30}) == {"right": 30}
    mesh = glacier.mesh(2)
    heat = {"surface_temperature": glacier.forcing("surface_temperature", mesh)}
    heat |= {"geothermal_flux": 0.05, "constants": glacier.constants}
    thermal = cryofem.Enthalpy(mesh, **heat)
    assert thermal.temperature_profile([18e3, 10e3], [1]) == pytest.approx(260)
    flow = cryofem.ShallowIce(mesh)
    for _ in range(2):
        cryofem.save_grid(flow, "tiffs", like=on_map("bed"))
    assert (folder / "tiffs" / "thickness.tif").is_file()
    for mistake, message in [
        (lambda: cryofem.Enthalpy(dome().mesh(2), **heat), "vertices of another mesh"),
        (lambda: glacier.map("friction_coefficient"), "was given no friction_coefficient"),
        (lambda: glacier.forcing("mass_balance", mesh), "no climate with a mass_balance"),
        (lambda: glacier.sides({"north": "free"}), "^sides: the mesh has no boundary 'north'"),
        (lambda: glacier.sides("slip"), "^sides must be one of 'free'"),
        (lambda: cryofem.save_grid(flow, "a.tif", like="maps.nc"), "must end in .nc, or have no"),
        (lambda: cryofem.save_grid(flow, "maps.nc", like=on_map("bed")), "would be lost"),
        (lambda: cryofem.save_grid(flow, "a.nc", like="b.nc"), r"^like: .*b\.nc: no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            mistake()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"surface": 0}, "exactly two of thickness, bed and surface"),
        ({"bed": "absent.nc"}, r"^bed: .*absent\.nc: no such file"),
        ({"bed": np.zeros((2, 2))}, "^bed must be a number, a file's name or an InputFile"),
        ({"bed": 2e4}, "^bed is 20000 m, outside"),
        ({"bed": on_map("bed", layer="a")}, "^bed: layer has no effect"),
        ({"thickness": on_map("thickness", units="mm")}, "less than minimum_thickness"),
        ({"thickness": 100}, "no margin to trace: give outline"),
        ({"resolution": "3 km"}, "^resolution must be a finite number"),
        ({"resolution": 1e-3}, "GB of memory.*raise resolution"),
        ({"outline": 3 * np.array(BOX)}, "does not cover outline"),
        ({"mesh_file": "a.msh"}, "^resolution has no effect with mesh_file"),
        ({"sea": "no"}, "^sea must be True or False"),
        ({"bed": on_map("bed", units=1)}, "^bed: units must be text"),
        ({"crs": 4326}, "^crs: EPSG:4326 is in degrees"),
        ({"climate": Climate(mass_balance=1)}, "^mass_balance has no effect without a duration"),
        ({"climate": Climate(**CLIMATE), "duration": 1}, "; set start and duration within it"),
        ({"climate": Climate(shelf_melt=1), "duration": 1}, "without shelves=True"),
    ],
)
def test_a_mistake_is_named_as_the_script_names_it(folder, changes, message):
    with pytest.raises(InputError, match=message):
        dome(**changes)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"equilibrium_line": 3000}, "needs a positive mass_balance_gradient"),
        ({"sea_level": [[1, 0], [0, 1]]}, "times of sea_level must rise"),
        ({"sea_level": [1, 0]}, "sea_level must be rows of a time and a value"),
        ({"surface_temperature": 260, "lapse_rate": 6.5}, "lapse_rate must be from 0 to 0.05"),
    ],
)
def test_a_climate_refuses_what_it_can_without_files(given, message):
    with pytest.raises(InputError, match=message):
        Climate(**given)


def test_a_read_grid_has_only_its_released_members(folder):
    grid = pickle.loads(pickle.dumps(cryofem.read_grid("maps.nc", "bed").filled()))
    public = {name for name in dir(grid) if not name.startswith("_")}
    assert public == {"x", "y", "values", "crs", "sample", "filled"}
    assert grid.sample([[-400.0, 0]]) == pytest.approx(900)  # in its outer cell
    assert replace(grid, values=0 * grid.values).sample([[1e3, 0]]) == 0


def test_sea_ice_drifts_as_its_toml_file_does(folder):
    wind = {"file": "wind.nc", "variable": "u"}
    inputs = {"floe_thickness": 1, "concentration": 0.8, "start_date": "2020-01-01 06:00"}
    box = {"x": [0, 4e4], "y": [0, 4e4], "resolution": 1e4}
    time = {"start": 120, "duration": 360}
    table = {"case": "seaice", "mesh": box, "inputs": inputs | {"wind_x": wind}, "time": time}

    def write():
        days = {"time": ("time", [0.0, 1], {"units": "days since 2020-01-01"})}
        xarray.Dataset({"u": ("time", [5.0, 25], {"units": "m/s"})}, days).to_netcdf("wind.nc")
        (folder / "sea.toml").write_text(tomli_w.dumps(table))

    on_root(WORLD, write)
    results, _ = run("sea.toml", folder / "out")
    sea = SeaIceRegion(**inputs, **box, **time, wind_x=InputFile(**wind))
    ice = cryofem.SeaIce(
        sea.grid, thickness=sea.thickness, concentration=sea.concentration, wind=sea.wind
    )
    simulation = cryofem.Simulation(ice, start=120)
    simulation.run(360)
    assert ice.diagnostics() == pytest.approx({n: results[n] for n in ice.diagnostics()}, rel=1e-12)
    assert sea.wind(np.zeros((2, 1)), 432)[0] == pytest.approx([10.1])
    with pytest.raises(InputError, match="wind was read for 120 to 480 s"):
        simulation.run(600)
    with pytest.raises(InputError, match="; set start_date and duration within them"):
        SeaIceRegion(**inputs, **box, duration=1e6, wind_x=InputFile(**wind))
    with pytest.raises(InputError, match="give all of x, y and resolution"):
        SeaIceRegion(**inputs, duration=0, resolution=1e4)
