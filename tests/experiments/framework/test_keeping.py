"""What a signal or a failure leaves of a run, and how that goes on."""

import json
import os
import signal
from contextlib import contextmanager

from mpi4py import MPI
import numpy as np
import pytest
import xarray

import cryofem
import support
from cryofem.base.parallel import on_root
from cryofem.experiments.framework.cases.case import Interrupted
from cryofem.experiments.framework.recording.keeping import Keeper
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.experiments.land_ice import running as _running
from cryofem.models.inversion.objective import Objective
from cryofem.models.land_ice.flow.shallow_ice.flow import ShallowIceFlow
from cryofem.models.land_ice.flow.viscous.flow import ViscousFlow
from cryofem.models.land_ice.sheet.sheet import Sheet
from cryofem.models.land_ice.thermal import EnthalpyColumns

WORLD = MPI.COMM_WORLD
DOME = "dome", "mesh.resolution=150km", "time.step=500yr", "time.duration=4kyr", "time.frames=4"
GLACIER = """
[mesh]
resolution = "2500 m"
layers = 1
outline = [[0, 0], [20e3, 0], [20e3, 10e3], [0, 10e3]]
[inputs]
thickness = "400 m"
bed = { file = "maps.nc", variable = "bed" }
surface_speed = { file = "maps.nc", variable = "speed" }
friction_coefficient = "1 kPa yr/m"
sides = "no-slip"
[flow]
model = "ssa"
[inversion]
tolerance = 1e-9
max_iterations = 8
"""
WARM = (
    "thermal.model=polythermal",
    "thermal.steady=true",
    "flow.rate_factor=paterson-budd",
    "inputs.surface_temperature=250K",
    "inputs.geothermal_flux=0.03",
)


@pytest.fixture
def out(shared_tmp_path):
    return shared_tmp_path / "run"


@pytest.fixture
def glacier(shared_tmp_path, monkeypatch):
    monkeypatch.setattr("cryofem.experiments.glacier.case.report", lambda *_: None)

    def write():
        axes = {"x": np.arange(0, 20e3 + 1, 500), "y": np.arange(0, 10e3 + 1, 500)}
        x, y = np.meshgrid(*axes.values())
        speed = 1 + 60 * np.sin(np.pi * x / 20e3) ** 2 * np.sin(np.pi * y / 10e3)
        maps = {
            "bed": (("y", "x"), 1500 - x / 50, {"units": "m"}),
            "speed": (("y", "x"), speed, {"units": "m/yr"}),
        }
        xarray.Dataset(maps, axes).to_netcdf(shared_tmp_path / "maps.nc")
        (shared_tmp_path / "glacier.toml").write_text(GLACIER)

    on_root(WORLD, write)
    return str(shared_tmp_path / "glacier.toml")


def run(folder, case, *overrides, restart=False, overwrite=False):
    prepared = prepare(WORLD, case, overrides, folder if restart else None)
    return run_case(WORLD, *prepared, folder, restart=restart, overwrite=overwrite).results


def summary(folder):
    return on_root(WORLD, lambda: json.loads((folder / "summary.json").read_text()))


def misfits(folder):
    table = folder / "inversion.csv"
    return on_root(WORLD, lambda: np.loadtxt(table, delimiter=",", skiprows=1, ndmin=2)[:, 1])


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return on_root(WORLD, lambda: {path: path.read_bytes() for path in paths})


@contextmanager
def at_call(owner, name, count, act):
    """`act` comes before that call of a method, and before each later one."""
    method, calls = getattr(owner, name), []

    def counted(*args, **options):
        calls.append(1)
        if len(calls) >= count:
            act()
        return method(*args, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, counted)
        yield calls


def signal_the_last_rank(number=signal.SIGTERM):
    sent = []

    def send():
        if WORLD.rank == WORLD.size - 1 and not sent:
            sent.append(os.kill(os.getpid(), number))

    return send


def fail():
    raise cryofem.SolverError("it diverges")


@pytest.mark.mpi
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_search_is_saved_at_a_signal_and_goes_on(glacier, out, number, caplog):
    with (
        at_call(Objective, "__call__", 4, signal_the_last_rank(number)),
        pytest.raises(Interrupted, match="of the inversion") as stop,
    ):
        run(out, glacier)
    assert stop.value.signal_number == number
    assert summary(out)["finished"] is summary(out)["results"]["inversion_converged"] is False
    before = misfits(out)
    assert 2 <= len(before) <= 4
    taken = run(out / "taken", glacier, f"inversion={{source='{out}'}}")
    assert taken["rms_misfit_m_per_yr"] == pytest.approx(before[-1], rel=1e-3)
    assert "has not finished" in caplog.text

    results = run(out, glacier, restart=True)
    assert summary(out)["finished"]
    assert results["inversion_iterations"] == 8
    assert misfits(out)[: len(before)] == pytest.approx(before, rel=1e-3)
    assert results["rms_misfit_m_per_yr"] == pytest.approx(misfits(out)[-1], rel=1e-3)
    assert misfits(out)[-1] < 0.9 * before[-1]


@pytest.mark.mpi
def test_a_resumed_search_ends_at_the_tolerance_of_the_whole(glacier, out):
    loose = glacier, "inversion.tolerance=0.05", "inversion.max_iterations=50"
    with at_call(Objective, "__call__", np.inf, None) as calls:
        whole = run(out / "whole", *loose)
    at_the_last = at_call(Objective, "__call__", len(calls), signal_the_last_rank())
    with at_the_last, pytest.raises(Interrupted):
        run(out, *loose)
    resumed = run(out, *loose, restart=True)
    assert resumed["inversion_converged"]
    assert resumed["inversion_iterations"] == whole["inversion_iterations"]


@pytest.mark.slow
def test_every_stage_before_the_first_step_can_be_interrupted(glacier, out):
    case = glacier, *WARM, "inversion.max_iterations=2", "time.duration=1", "inputs.mass_balance=0"
    whole, places = run(out / "whole", *case), []
    for _ in range(100):
        try:
            with at_call(Keeper, "keep", 2, signal_the_last_rank()):
                results = run(out, *case, restart=bool(places))
            break
        except Interrupted as stop:
            places.append(str(stop))
            assert not summary(out)["finished"]
    stages = [next((w for w in ("steady", "uniform", "inversion") if w in p), "") for p in places]
    order = [stage for stage, former in zip(stages, ["", *stages], strict=False) if stage != former]
    assert order[:4] == ["steady", "uniform", "inversion", "steady"]
    assert results.keys() == whole.keys()
    assert results["inversion_iterations"] == 2
    for key in ("uniform_friction_coefficient", "first_rms_misfit_m_per_yr", "volume_km3"):
        assert results[key] == pytest.approx(whole[key], rel=1e-2)


@pytest.mark.mpi
def test_a_steady_state_outlasts_a_signal_in_the_last_solve(out):
    case = "eismint2", "mesh.resolution=150km"
    run(out / "start", *case, "time.duration=5kyr")
    steady = *case, f"initial={out / 'start'}", "thermal.steady=true", "time.duration=0"
    with at_call(_running, "_solve", 1, signal_the_last_rank()), pytest.raises(Interrupted):
        run(out, *steady)
    iterations = summary(out)["results"]["steady_state_iterations"]
    with at_call(cryofem.IceSheet, "equilibrate", 1, fail):
        assert run(out, *steady, restart=True)["steady_state_iterations"] == iterations > 1


@pytest.mark.mpi
def test_periodic_checkpoints_cover_a_search(glacier, out):
    with at_call(Objective, "__call__", 5, lambda: 1 / 0), pytest.raises(ZeroDivisionError):
        run(out, glacier, "checkpoint.interval=0")
    before = misfits(out)
    assert len(before) > 1
    assert run(out, glacier, restart=True)["inversion_iterations"] == 8
    assert misfits(out)[: len(before)] == pytest.approx(before, rel=1e-3)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("owner", "name", "count"),
    [
        (EnthalpyColumns, "rise", 2),  # in the steady state
        (ViscousFlow, "solve", 1),
        (Objective, "__call__", 2),
        (ViscousFlow, "solve", 9),
    ],
)
def test_a_failure_before_the_first_step_can_be_seen_and_resumed(glacier, out, owner, name, count):
    case = glacier, *WARM, "inversion.max_iterations=2"
    with at_call(owner, name, count, fail), pytest.raises(cryofem.SolverError) as failure:
        run(out, *case)
    assert f"it diverges. The last good state is in {out};" in str(failure.value)
    assert not summary(out)["finished"]
    assert cryofem.open_results(out).thickness.values == pytest.approx(400)
    assert run(out, *case, restart=True)["inversion_iterations"] == 2
    assert "failure" not in summary(out)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("owner", "name", "count", "last"),
    [
        (Sheet, "advance", 1, None),
        (Sheet, "advance", 4, 1500),
        (ShallowIceFlow, "solve", 3, 2000),  # for a frame
        (ShallowIceFlow, "solve", 5, 4000),  # the final one
    ],
)
def test_a_failed_run_shows_its_last_state_and_restarts(out, owner, name, count, last):
    run(out / "whole", *DOME)
    with at_call(owner, name, count, fail), pytest.raises(cryofem.SolverError, match="view"):
        run(out, *DOME)
    assert "it diverges" in summary(out)["failure"]["message"]
    seen = cryofem.open_results(out)
    assert (seen.time.values[-1] if "time" in seen else None) == last
    run(out, "dome", restart=True)
    resumed, whole = (cryofem.open_results(folder) for folder in (out, out / "whole"))
    xarray.testing.assert_allclose(resumed, whole.sel(time=resumed.time))
    assert set(whole.time.values) - set(resumed.time.values) <= {2000}


@pytest.mark.mpi
@pytest.mark.parametrize(("count", "how"), [(1, "overwrite"), (3, "overwrite"), (1, "restart")])
def test_a_failure_spares_a_finished_run(out, count, how):
    run(out, *DOME)
    before = files(out)
    failing = at_call(Sheet, "advance", count, fail)
    with failing, pytest.raises(cryofem.SolverError) as failure:
        run(out, *DOME, "time.duration=6kyr", **{how: True})
    assert f"is in {out / 'failed'};" in str(failure.value)
    assert files(out).items() > before.items()
    assert not summary(out / "failed")["finished"]
    assert "thickness" in cryofem.open_results(out / "failed")
    assert run(out / "failed", "dome", restart=True)["time_yr"] == 6000


@pytest.mark.mpi
def test_a_single_solve_that_fails_is_shown_and_blocks_no_second_try(out):
    case = "ismip-hom", "experiment=B", "mesh.layers=2", "mesh.resolution=10km"
    with pytest.raises(cryofem.SolverError, match="last good state"):
        run(out, *case, "solver.max_iterations=1")
    assert cryofem.open_results(out).thickness.max() > 1000
    assert run(out, *case)["max_surface_speed_m_per_yr"] > 0
    assert not list(out.glob("*.1"))


@pytest.mark.mpi
def test_a_failure_after_steps_is_a_run_that_must_not_be_lost(out):
    with at_call(Sheet, "advance", 3, fail), pytest.raises(cryofem.SolverError):
        run(out, *DOME)
    with pytest.raises(cryofem.InputError, match="already holds a run"):
        run(out, *DOME)


@pytest.mark.slow
def test_the_search_on_the_ross_shelf_goes_on(shared_data, out):
    case = "ross", f"data={shared_data / 'ross'}", "mesh.resolution=40km", "invert=true"
    with at_call(Objective, "__call__", 3, signal_the_last_rank()), pytest.raises(Interrupted):
        run(out, *case, "inversion.max_iterations=6")
    before = misfits(out)
    results = run(out, "ross", restart=True)
    assert results["inversion_iterations"] == 6
    assert results["inverted_rms_misfit_m_per_yr"] < before[-1] < before[0]
    assert results["chi_squared"] < results["uniform_chi_squared"]
    with pytest.raises(cryofem.InputError, match="nothing to continue"):
        run(out, "ross", restart=True)


@pytest.mark.verify
def test_greenland_stops_in_its_search_and_in_its_comparisons(shared_data, out):
    case = "greenland", f"data={shared_data / 'greenland'}", "triangles=300", "compare=[[1, 3]]"
    with at_call(Objective, "__call__", 2, signal_the_last_rank()), pytest.raises(Interrupted):
        run(out, *case, "inversion.max_iterations=3")
    with (
        at_call(cryofem.IceSheet, "equilibrate", 2, signal_the_last_rank()),
        pytest.raises(Interrupted, match="before the comparisons"),
    ):
        run(out, "greenland", restart=True)
    assert run(out, "greenland", restart=True)["inversion_iterations"] == 3


def test_the_command_exits_with_143_in_a_search(glacier, out, tmp_path):
    script = tmp_path / "stopped.py"
    script.write_text(
        "import os, signal, sys\n"
        "from cryofem.command_line import main\n"
        "from cryofem.models.inversion.inversion import Objective\n"
        "solve = Objective.solve\n"
        "Objective.solve = lambda *a: (solve(*a), os.kill(os.getpid(), signal.SIGTERM))\n"
        "sys.exit(main())\n"
    )
    stopped = support.run_python(script, "run", glacier, "--out", out)
    assert stopped.returncode == 143
    assert stopped.stderr.strip() == (
        "cryofem: interrupted, and saved after iteration 0 of the inversion. "
        "Continue with --restart."
    )
    assert {"checkpoint.nc", "inversion.csv"} <= set(summary(out)["files"])
