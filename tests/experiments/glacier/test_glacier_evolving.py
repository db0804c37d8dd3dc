import shutil

from mpi4py import MPI
import numpy as np
import pytest
import tomli_w
import xarray

import support
from cryofem import InputError
from cryofem.base.parallel import on_root
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.experiments.glacier import case as _case
from support.regions import forcings_at, site_of

WORLD = MPI.COMM_WORLD
AXIS = np.linspace(-16e3, 16e3, 33)
RADIUS, AREA_KM2 = 8e3, float(AXIS.size**2)  # each point stands for a cell of 1 km²
SQUARE = "mesh.outline=[[0, 0], [8000, 0], [8000, 8000], [0, 8000]]"
POLYTHERMAL = ["thermal.model=polythermal", "flow.rate_factor=paterson-budd"]
HEAT = {"surface_temperature": "-20 degC", "geothermal_flux": "50 mW m-2"}


def variable(name, **more):
    return {"file": "maps.nc", "variable": name, **more}


@pytest.fixture
def folder(shared_tmp_path, monkeypatch):
    """A dome on a plain with the sea to its west, and a climate for 2000 to 2020."""
    x, y = np.meshgrid(AXIS, AXIS)
    radius = np.hypot(x, y)
    thickness = 500 * np.sqrt(np.maximum(1 - (radius / RADIUS) ** 2, 0))
    bed = np.where(x < -9e3, -600.0, 100.0)
    snow = np.array([0, 910, 455])[:, None, None] * np.ones_like(x)
    maps = {
        "thickness": thickness,
        "bed": bed,
        "surface": np.maximum(bed + thickness, 0),
        "plain": 100 + 0 * x,
        "shoal": -600 - x / 100,
        "bed_under_ice": np.where(thickness > 0, bed, np.nan),
    }
    climate = {
        "snow": snow,
        "snow_on_land": np.where(bed > 0, snow, np.nan),
        "holed_snow": np.where((radius < 3e3) & (snow == 455), np.nan, snow),
    }
    time = ("time", [0, 3650, 7300], {"units": "days since 2000-01-01", "calendar": "noleap"})
    data = xarray.Dataset(
        {name: (("y", "x"), values) for name, values in maps.items()}
        | {n: (("time", "y", "x"), v, {"units": "kg m-2 yr-1"}) for n, v in climate.items()},
        {"x": AXIS, "y": AXIS, "time": time},
    )
    on_root(WORLD, lambda: data.to_netcdf(shared_tmp_path / "maps.nc"))
    monkeypatch.setattr(_case, "report", lambda *_: None)
    return shared_tmp_path


def prepared(folder, *overrides, continued=None, **inputs):
    inputs = {"thickness": variable("thickness"), "bed": variable("bed")} | inputs
    table = {
        "mesh": {"resolution": "2 km", "layers": 2},
        "flow": {"model": "sia"},
        "time": {"start": 2000, "duration": 20},
        "inputs": {name: value for name, value in inputs.items() if value is not None},
    }
    on_root(WORLD, lambda: (folder / "ice.toml").write_text(tomli_w.dumps(table)))
    return prepare(WORLD, str(folder / "ice.toml"), overrides, continued)


def run(folder, *overrides, out="out", restart=False, comm=WORLD, **inputs):
    case = prepared(folder, *overrides, continued=folder / out if restart else None, **inputs)
    return run_case(comm, *case, folder / out, restart=restart).results


def fields(folder, out="out"):
    return xarray.load_dataset(folder / out / "fields.nc")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("inputs", "metres"),
    [
        ({"mass_balance": "455 mm w.e./a"}, 10),
        ({"mass_balance": variable("snow")}, 12.5),
        ({"mass_balance": variable("snow", units="mm/a")}, 12.5 * 0.91),
        ({"mass_balance": 1, "mass_balance_anomaly": [["2 ka", 0], [2020, "-910 kg/m2/a"]]}, 10),
        ({"equilibrium_line": 0, "mass_balance_gradient": 0.01, "max_mass_balance": 0.25}, 5),
    ],
)
def test_ice_grows_on_bare_ground_by_the_integral_of_the_mass_balance(folder, inputs, metres):
    results = run(folder, "time.step=5yr", thickness=0, bed=variable("plain"), **inputs)
    gained = results["surface_gain_km3"]
    assert gained == pytest.approx(AREA_KM2 * metres / 1e3, rel=1e-9)
    assert results["volume_km3"] + results["outflow_km3"] == pytest.approx(gained, rel=1e-8)


def test_without_a_sea_ice_grows_below_zero(folder):
    results = run(folder, SQUARE, thickness=0, bed=-500, mass_balance=1, sea=False)
    assert results["surface_gain_km3"] == pytest.approx(64 * 20 / 1e3)
    assert results["calving_km3"] == 0


@pytest.mark.parametrize("ground", [{}, {"thickness": None, "surface": variable("surface")}])
def test_a_margin_advances_over_land_and_calves_into_the_sea(folder, ground):
    overrides = "time.duration=200yr", "flow.rate_factor=1e-15"
    results = run(folder, *overrides, **ground)
    ice = fields(folder)
    assert RADIUS + 5e3 < np.hypot(ice.x, ice.y).max() < RADIUS + 7e3
    assert ice.x[ice.thickness > 10].max() > RADIUS + 1e3
    assert ice.thickness[ice.x < -10e3].max() == 0
    assert results["calving_km3"] > 0
    assert results["mass_budget_error"] < 1e-8


def test_the_climate_follows_the_surface_and_the_anomalies(folder):
    feedback = {"lapse_rate": "6 K/km", "mass_balance_gradient": "9.1 mm w.e./a/m"}
    warming = {"temperature_anomaly": [[2000, 0], [2020, "4 degC"]]}
    _, settings = prepared(folder, *POLYTHERMAL, mass_balance=0.3, **HEAT, **feedback, **warming)
    forcings = forcings_at(settings, np.zeros((2, 2)), np.array([600.0, 600]))
    x = np.array([[0, 0], [0, 0], [600, 500.0]])
    assert forcings["mass_balance"](x, 2005) == pytest.approx([0.3, -0.7])
    assert forcings["surface_temperature"](x, 2005) == pytest.approx([254.15, 254.75])
    assert forcings["geothermal_flux"](x, 2005) == pytest.approx([0.05, 0.05])


def test_adaptive_steps_do_not_skip_records(folder):
    seasons = [[2000 + k / 2, 0] for k in range(41)]
    results = run(folder, SQUARE, thickness=0, bed=9, mass_balance_anomaly=seasons)
    assert results["steps"] >= 40


@pytest.mark.mpi
def test_a_restart_on_one_rank_continues_the_run(folder):
    inputs = HEAT | {"mass_balance": variable("snow_on_land"), "mass_balance_gradient": 0.01}
    inputs |= {"lapse_rate": 0.006, "temperature_anomaly": [[2000, 0], [2020, 4]]}
    overrides = *POLYTHERMAL, "time.step=2yr"
    run(folder, *overrides, out="unbroken", **inputs)
    run(folder, *overrides, "time.duration=10yr", **inputs)
    case = prepared(folder, *overrides, continued=folder / "out", **inputs)
    assert prepare(WORLD, str(folder / "out" / "settings.toml"), ["time.duration=20yr"]) == case
    on_root(WORLD, lambda: run_case(MPI.COMM_SELF, *case, folder / "out", restart=True))
    for name in ("thickness", "temperature"):
        expected = fields(folder, "unbroken")[name]
        np.testing.assert_allclose(
            fields(folder)[name], expected, atol=1e-6 * expected.max().item()
        )


def test_a_run_starts_from_the_ice_that_another_grew(folder):
    bare = {"thickness": 0, "bed": variable("plain")}
    grown = run(folder, out="first", mass_balance=2, **bare)
    results = run(folder, f"initial={folder / 'first'}", "time.duration=0", **bare)
    assert results["volume_km3"] == pytest.approx(grown["volume_km3"], rel=1e-9)


def test_stagnant_ice_conducts_the_geothermal_flux(folder):
    overrides = "thermal.model=cold", "thermal.steady=true", "flow.rate_factor=1e-30"
    run(folder, SQUARE, *overrides, "time.duration=0", thickness=210, bed=0, **HEAT)
    np.testing.assert_allclose(fields(folder).temperature.max(), 253.15 + 5, atol=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("overrides", "inputs", "message"),
    [
        (POLYTHERMAL, {}, "needs inputs.surface_temperature and inputs.geothermal_flux"),
        ([], HEAT, "surface_temperature has no effect without a thermal.model"),
        (["time={}"], {"mass_balance": 1}, "mass_balance has no effect without a time.duration"),
        (POLYTHERMAL, HEAT | {"surface_temperature": -20}, "is -20 K, outside the plausible"),
        (POLYTHERMAL, HEAT | {"geothermal_flux": 50}, r"is 50 W m\^-2, outside"),
        (POLYTHERMAL, HEAT | {"lapse_rate": 6.5}, "lapse_rate = 6.5: should be less"),
        ([], {"mass_balance": "1 kg"}, "'kg' cannot be converted to 'm/yr'"),
        ([], {"mass_balance": variable("snow", units="m/a")}, "at 2010 yr is 910 m/yr at x ="),
        ([], {"mass_balance": variable("holed_snow")}, r"maps\.nc\) at 2020 yr has no value"),
        (["time.start=0"], {"mass_balance": variable("snow")}, r"nc\): it covers 2000 to 2020"),
        ([], {"mass_balance_anomaly": [[2000, 0], [2010, 1]]}, "anomaly: it covers 2000 to 2010"),
        ([], {"mass_balance_anomaly": [[2020, 0], [2000, 1]]}, "rising times"),
        ([], {"mass_balance_anomaly": [2000, 1]}, "expected rows of a time and a value"),
        ([], {"mass_balance_anomaly": [[2000, 300]]}, "reaches 300 m/yr"),
        ([], {"equilibrium_line": 100}, "needs a positive mass_balance_gradient"),
        ([], {"equilibrium_line": 100, "mass_balance": 1}, "not both"),
        ([], {"max_mass_balance": 1}, "no effect without mass_balance_gradient"),
        (["mesh.buffer=6km"], {"bed": variable("bed_under_ice")}, "under the footprint.*buffer"),
        ([], {"bed": None, "surface": variable("surface")}, "give inputs.bed instead"),
        ([SQUARE, "mesh.buffer=1km"], {}, "no effect with mesh.outline"),
        ([], {"thickness": 0}, "there is no ice.*give a time.duration and a mass balance"),
        ([SQUARE], {"thickness": 0, "bed": -5, "mass_balance": 1}, "set inputs.sea = false"),
    ],
)
def test_bad_input_is_refused_before_meshing(folder, monkeypatch, overrides, inputs, message):
    monkeypatch.delattr(_case, "find_footprint")
    with pytest.raises(InputError, match=message):
        run(folder, *overrides, **inputs)


def test_the_evolving_greenland_example(shared_data, tmp_path):
    shutil.copy(support.REPOSITORY / "examples" / "greenland_evolving.toml", tmp_path)
    for source in (shared_data / "greenland").glob("GRL-16KM_*.nc"):
        (tmp_path / source.name).symlink_to(source)
    overrides = "mesh.resolution=80km", "time.duration=10yr", "flow.enhancement=1e-9"
    case = prepare(
        WORLD, str(tmp_path / "greenland_evolving.toml"), [*overrides, "thermal.steady=false"]
    )
    results = run_case(WORLD, *case, tmp_path / "out").results
    assert results["volume_km3"] == pytest.approx(2.96e6, rel=0.02)
    ice = fields(tmp_path)
    summit = ice.isel(node=int(np.argmax(ice.surface.values)))
    with xarray.open_dataset(next(tmp_path.glob("*MAR*")), decode_times=False) as climate:
        averaged = climate.smb.coarsen(xc=2, yc=2, boundary="trim").mean()
        snow = averaged.interp(xc=summit.x.item() / 1e3, yc=summit.y.item() / 1e3).item()
    assert summit.thickness_rate.item() == pytest.approx(snow / 910, rel=1e-4)
    assert results["mass_budget_error"] < 1e-8
    assert (tmp_path / "out" / "report.png").stat().st_size > 50_000


def afloat(folder, *overrides, out="out", **inputs):
    marine = {"bed": "-700 m", "thickness": "700 m", "friction_coefficient": 1e3} | inputs
    walls = [SQUARE, "mesh.layers=1", "time.duration=0.01", "flow.rate_factor=1e-19"]
    return run(folder, *walls, *overrides, out=out, **marine)


@pytest.mark.mpi
@pytest.mark.parametrize("model", ["ssa", "stokes", "coupled"])
@pytest.mark.slow
def test_a_falling_sea_grounds_a_shelf_that_it_melts(folder, model):
    settings = f"flow.model={model}", "time.step=0.002"
    inputs = {"shelves": True, "shelf_melt": "9100 kg m-2 yr-1", "bed": variable("shoal")}
    high = afloat(folder, *settings, **inputs)
    low = afloat(folder, *settings, out="low", sea_level=[[2000, 0], [2000.01, -20]], **inputs)
    assert 0 < high["grounded_area_km2"] < low["grounded_area_km2"] - 5
    assert high["basal_melt_km3"] == pytest.approx(1e-4 * (64 - high["grounded_area_km2"]), rel=0.4)
    assert high["calving_km3"] == 0
    assert max(high["mass_budget_error"], low["mass_budget_error"]) < 1e-12


@pytest.mark.parametrize(
    ("law", "units", "kind"),
    [("budd", "Pa m^-4/3 yr^1/3", "Budd"), ("coulomb", "Pa m^-1/3 yr^1/3", "RegularisedCoulomb")],
)
def test_each_friction_law_takes_its_own_units(folder, law, units, kind):
    _, settings = prepared(
        folder, friction_law=law, friction_exponent=3, friction_coefficient=f"7 {units}"
    )
    glacier = site_of(settings).maps
    friction = _case._friction(None, glacier, settings.inputs)
    assert (type(friction).__name__, friction.coefficient) == (kind, pytest.approx(7))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"shelves": True}, "sia has no floating ice"),
        ({"shelf_melt": 1}, "no effect without inputs.shelves"),
        ({"sea": False, "sea_level": [[0, 0]]}, "no effect with sea = false"),
        ({"coulomb_coefficient": 0.3}, "no effect without friction_law"),
    ],
)
def test_a_marine_input_without_effect_is_refused(folder, inputs, message):
    with pytest.raises(InputError, match=message):
        prepared(folder, **inputs)
