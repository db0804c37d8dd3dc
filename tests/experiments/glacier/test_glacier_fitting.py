"""Fitting both fields of a marine glacier whose mesh and maps are the triangles of one file."""

import os
import signal

import numpy as np
import pyproj
import pytest
import tomli_w
import xarray

import cryofem
import support
from cryofem.base.parallel import on_root
from cryofem.experiments.framework.cases.case import Interrupted
from cryofem.experiments.framework.runner.runner import prepare
from cryofem.models.inversion.objective import Objective
from support.regions import WORLD, run

pytestmark = pytest.mark.mpi

FIELDS = ("friction_coefficient", "rate_factor")
RATE = 1e-17


@pytest.fixture
def toml(shared_tmp_path, monkeypatch):
    monkeypatch.setattr("cryofem.experiments.glacier.case.report", lambda *_: None)
    mesh = cryofem.rectangle(60e3, 20e3, 5e3)
    x, y = mesh.points.T
    bulge = np.sin(np.pi * y / 20e3)
    maps = {
        "thickness": np.interp(x, [0, 31e3, 60e3], [700, 500, 300]),
        "bed": -500 * 910 / 1028 + 0 * x,
        "vx": x / 300 * bulge,
        "vy": x / 9e3 * bulge,
    }
    files = {name: {"file": "mesh.nc", "variable": name} for name in maps}
    inputs = {name: files[name] for name in ("thickness", "bed")}
    inputs |= {f"surface_velocity_{k}": files[f"v{k}"] | {"units": "m/yr"} for k in "xy"}
    table = {
        "mesh": {"file": "mesh.nc", "layers": 1},
        "inputs": inputs | {"friction_coefficient": 1e3, "sides": "no-slip", "shelves": True},
        "flow": {"model": "ssa", "horizontal_degree": 1, "rate_factor": RATE},
        "inversion": {"field": "both", "max_iterations": 6},
    }

    def write():
        data = {name: ("node", values) for name, values in (maps | {"x": x, "y": y}).items()}
        data["triangles"] = ("cell", "three"), mesh.cells.astype(np.int32)
        xarray.Dataset(data).to_netcdf(shared_tmp_path / "mesh.nc")
        (shared_tmp_path / "ice.toml").write_text(tomli_w.dumps(table))

    on_root(WORLD, write)
    return shared_tmp_path / "ice.toml"


def fitted(fields):
    """The two fields and x, in an order that does not depend on the ranks."""
    order = np.lexsort([fields.x, fields.y])
    return [fields[name].values.ravel()[order] for name in (*FIELDS, "x")]


def test_both_fields_outlast_an_interruption_and_start_a_later_run(toml, monkeypatch, caplog):
    out, evaluate, calls = toml.with_name("fit"), Objective.__call__, []

    def interrupting(*arguments):
        calls.append(1)
        if len(calls) == 4:
            os.kill(os.getpid(), signal.SIGTERM)
        return evaluate(*arguments)

    monkeypatch.setattr(Objective, "__call__", interrupting)
    with pytest.raises(Interrupted, match="of the inversion"):
        run(str(toml), out)
    table = out / "inversion.csv"
    before = on_root(WORLD, lambda: np.loadtxt(table, delimiter=",", skiprows=1))
    results, fields = run(str(toml), out, restart=True)
    after = on_root(WORLD, lambda: np.loadtxt(table, delimiter=",", skiprows=1))
    assert 2 <= len(before) < len(after) == 7
    assert after[: len(before)] == pytest.approx(before, rel=1e-3)
    assert results["inverted_rms_misfit_m_per_yr"] < results["first_rms_misfit_m_per_yr"]
    assert results["inverted_chi_squared"] > 0
    drag, rate, x = fitted(fields)
    assert np.ptp(np.log(drag[x < 31e3])) > 0.1
    assert np.ptp(np.log(rate[x > 31e3])) > 0.1
    assert rate[x < 31e3] / RATE == pytest.approx(1, rel=1e-12)

    searched = len(calls)
    later, taken = run(str(toml), toml.with_name("later"), f"initial={out}")
    assert len(calls) == searched
    np.testing.assert_allclose(fitted(taken), fitted(fields), rtol=1e-12)
    assert later["rms_misfit_m_per_yr"] == pytest.approx(results["rms_misfit_m_per_yr"], rel=1e-3)
    with pytest.raises(cryofem.InputError, match=r"initial: the friction_coefficient .* is in"):
        run(str(toml), toml.with_name("other"), f"initial={out}", "inputs.friction_exponent=3")
    assert "does not use the fitted" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("model", ["coupled", "stokes"])
def test_a_model_that_cannot_be_inverted_starts_from_both_fields(toml, model):
    out = toml.with_name("fit")
    _, fields = run(str(toml), out)
    other = f"initial={out}", f"flow.model={model}", "time.step=0.01"
    _, taken = run(str(toml), toml.with_name("later"), *other, "time.duration=0.01")
    results, again = run(
        str(toml), toml.with_name("later"), *other, "time.duration=0.02", restart=True
    )
    assert results["steps"] == 2
    for later in (taken, again):
        at_vertices = later.isel(node=(later.x.values % 5e3 == 0) & (later.y.values % 5e3 == 0))
        np.testing.assert_allclose(fitted(at_vertices), fitted(fields), rtol=1e-12)


@pytest.mark.slow
def test_a_run_without_fitted_fields_does_not_serve_a_model_that_cannot_be_inverted(toml, caplog):
    plain = toml.with_name("plain.toml")
    on_root(WORLD, lambda: plain.write_text(toml.read_text().partition("[inversion]")[0]))
    one = "inversion.field=friction_coefficient", "inputs.surface_velocity_error=5"
    results, _ = run(str(toml), toml.with_name("fit"), *one, "inversion.max_iterations=1")
    assert results["inverted_chi_squared"] == pytest.approx(
        (results["inverted_rms_misfit_m_per_yr"] / 5) ** 2 / 2
    )
    initial = f"initial={toml.with_name('fit')}"
    with pytest.raises(cryofem.InputError, match=r"holds no inverted rate_factor: .*cannot be inv"):
        run(str(toml), toml.with_name("later"), initial, "flow.model=coupled")
    run(str(plain), toml.with_name("later"), initial)
    assert "does not use the fitted friction_coefficient" in caplog.text


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["flow.model=coupled"], "cannot be inverted"),
        (["flow.model=stokes", "inputs.shelves=false"], "no shelves to fit"),
        (["inputs.bed=0"], "no ice floats, so .* inversion.rate_factor_on"),
        (["inversion.field=friction_coefficient", "inversion.rate_factor_on=shelves"], "no effect"),
        (["inputs.surface_velocity_error=0"], "an error must be positive"),
        (["inputs.surface_velocity_error_x.file=e.nc"], "or both surface_velocity_error_x and"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(toml, overrides, message):
    with pytest.raises(cryofem.InputError, match=message):
        run(str(toml), toml.with_name("fit"), *overrides)


def test_components_and_their_errors_are_turned_into_the_runs_projection(shared_tmp_path):
    """The file's projection is the run's, turned by 30° about the pole."""
    theirs = "+proj=stere +lat_0=-90 +lat_ts=-71 +lon_0=30 +datum=WGS84"
    axes = {"x": np.arange(400e3, 500e3, 2e3), "y": np.arange(900e3, 1000e3, 2e3)}
    maps = {"vx": 100.0, "vy": 40.0, "ex": 3.0, "ey": 12.0}
    data = {name: (("y", "x"), np.full((50, 50), value)) for name, value in maps.items()}
    on_root(WORLD, lambda: xarray.Dataset(data, axes).to_netcdf(shared_tmp_path / "v.nc"))
    names = [f"surface_velocity_{part}" for part in ("x", "y", "error_x", "error_y")]
    files = [
        cryofem.InputFile(shared_tmp_path / "v.nc", name, units="m/yr", crs=theirs) for name in maps
    ]
    to_run = pyproj.Transformer.from_crs(theirs, "EPSG:3031", always_xy=True).transform
    centre = np.array(to_run(450e3, 950e3))
    glacier = cryofem.Glacier(
        thickness=500,
        bed=0,
        crs="EPSG:3031",
        resolution=10e3,
        outline=centre + 10e3 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]),
        **dict(zip(names, files, strict=True)),
    )
    turn = np.column_stack([to_run(450e3 + 1, 950e3) - centre, to_run(450e3, 950e3 + 1) - centre])
    assert abs(turn[0, 1]) == pytest.approx(0.5)
    found = [glacier.map(name)(centre[:, None])[0] for name in names]
    assert found[:2] == pytest.approx(turn @ [100, 40], rel=1e-6)
    assert found[2:] == pytest.approx(np.sqrt(turn**2 @ [9, 144]), rel=1e-6)


def test_the_amundsen_example_suits_a_model_that_starts_from_its_fit(shared_tmp_path):
    example = str(support.REPOSITORY / "examples" / "amundsen.toml")
    assert prepare(WORLD, example, [])[1].fits_components
    later = prepare(WORLD, example, ["flow.model=coupled", f"initial={shared_tmp_path}"])[1]
    assert later.may_take_initial_fields
