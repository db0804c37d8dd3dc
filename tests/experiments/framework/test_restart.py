import json
import signal
import subprocess
import time

from mpi4py import MPI
import numpy as np
import pytest
import xarray

import cryofem
import support
from cryofem.experiments.framework.cases.registry import load_case
from cryofem.experiments.framework.runner.restart import FormerSettings
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.experiments.framework.settings.sections import as_table
from cryofem.experiments.framework.settings.toml_files import resolve
from cryofem.files.writing.checkpoint import Checkpoint
from support import cases
from support.sheets import FLOWS, gathered_state, ice_cap

DOME = ["dome", "mesh.resolution=110km", "time.step=400yr"]


def run_here(folder, case, *overrides, restart=False):
    prepared = prepare(MPI.COMM_WORLD, case, overrides, folder if restart else None)
    return run_case(MPI.COMM_WORLD, *prepared, folder, restart=restart)


def fields(folder):
    return xarray.load_dataset(folder / "fields.nc")


@pytest.mark.mpi
@pytest.mark.parametrize("name", FLOWS)
def test_ten_and_ten_steps_equal_twenty(name, shared_tmp_path):
    path = shared_tmp_path / "state.nc"
    unbroken = cryofem.Simulation(ice_cap(name), step=3)
    unbroken.run(30)
    cryofem.save_checkpoint(unbroken, path)
    unbroken.run(60)
    expected = gathered_state(unbroken.model)
    for comm, tolerance in ((MPI.COMM_WORLD, 1e-13), (MPI.COMM_SELF, 1e-6)):
        resumed = cryofem.Simulation(ice_cap(name, comm=comm), step=3)
        cryofem.load_checkpoint(resumed, path)
        resumed.run(60)
        assert resumed.steps == 20
        for key, values in gathered_state(resumed.model).items():
            scale = np.abs(expected[key]).max()
            assert values == pytest.approx(expected[key], abs=tolerance * scale), key


@pytest.mark.mpi
def test_adaptive_steps_resume_exactly(shared_tmp_path):
    path = shared_tmp_path / "state.nc"
    unbroken, resumed = (cryofem.Simulation(ice_cap("sia")) for _ in range(2))
    unbroken.run(500, [lambda s: s.steps == 15 and cryofem.save_checkpoint(s, path)])
    cryofem.load_checkpoint(resumed, path)
    resumed.run(500)
    assert resumed.steps == unbroken.steps > 20
    assert resumed.model.diagnostics() == unbroken.model.diagnostics()


@pytest.mark.mpi
def test_a_checkpoint_of_another_model_or_mesh_is_refused(shared_tmp_path):
    path = shared_tmp_path / "state.nc"
    cryofem.save_checkpoint(cryofem.Simulation(ice_cap("sia")), path)
    for other in (ice_cap("sia", cells=21), ice_cap("stokes")):
        with pytest.raises(cryofem.InputError, match=r"state\.nc"):
            cryofem.load_checkpoint(cryofem.Simulation(other), path)


@pytest.mark.slow
def test_the_command_line_restarts_on_the_same_and_on_other_ranks(run_cli, tmp_path):
    run_here(tmp_path / "whole", *DOME, "time.duration=8kyr")
    for name in ("same", "other"):
        run_here(tmp_path / name, *DOME, "time.duration=4kyr")
    run_here(tmp_path / "same", "dome", "time.duration=8kyr", restart=True)
    finished = run_cli("run", *DOME, "time.duration=8kyr", "--out", "other", "--restart", ranks=2)
    assert finished.returncode == 0, finished.stderr
    xarray.testing.assert_allclose(
        fields(tmp_path / "same"), fields(tmp_path / "whole"), rtol=1e-13, atol=1e-13
    )
    xarray.testing.assert_allclose(
        fields(tmp_path / "other"), fields(tmp_path / "whole"), rtol=1e-6, atol=1e-6
    )
    series = [(tmp_path / name / "timeseries.csv").read_text() for name in ("same", "whole")]
    assert series[0] == series[1]
    assert not list(tmp_path.glob("*/*.1"))


def test_a_start_in_the_distant_past_gives_the_same_ice(tmp_path):
    case = "eismint2", "experiment=B", "spin_up=6kyr", "time.duration=2kyr", "mesh.resolution=150km"
    now = run_here(tmp_path / "now", *case).results
    then = run_here(tmp_path / "then", *case, "time.start=-325kyr").results
    assert then == now | {"time_yr": -323e3}


@pytest.mark.parametrize(
    ("damage", "overrides", "message"),
    [
        (lambda data: data[:-999], [], r"checkpoint\.nc: the checkpoint is damaged"),
        (lambda _: b"CDF\x01 something else", [], r"checkpoint\.nc: not a cryofem checkpoint"),
        (bytes, ["mesh.layers=7"], "mesh.layers is 7, but the run .* has 4"),
        (bytes, ["time.duration=1yr"], "counts from the start"),
    ],
)
def test_a_restart_that_cannot_work_changes_nothing(tmp_path, damage, overrides, message):
    folder = tmp_path / "run"
    run_here(folder, *DOME, "time.duration=800yr")
    path = folder / "checkpoint.nc"
    path.write_bytes(damage(path.read_bytes()))
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    with pytest.raises(cryofem.InputError, match=message):
        run_here(folder, "dome", *overrides, restart=True)
    assert {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()} == before
    with pytest.raises(cryofem.InputError, match="holds a run of dome, not halfar"):
        run_here(folder, "halfar", restart=True)
    with pytest.raises(cryofem.InputError, match="there is no run in"):
        run_here(tmp_path / "absent", "dome", restart=True)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_run_starts_from_anothers_state(shared_tmp_path):
    first = run_here(shared_tmp_path / "a", *DOME, "time.duration=8kyr").results
    start = f"initial={shared_tmp_path / 'a'}", "time.duration=0"
    other = "flow.model=blatter-pattyn", "thermal.degree=3", "mesh.layers=8"
    same_mesh = run_here(shared_tmp_path / "b", *DOME, *start, *other).results
    finer = run_here(shared_tmp_path / "c", *DOME, *start, "mesh.resolution=50km").results
    for key in ("volume_km3", "divide_thickness_m", "divide_basal_temperature_K"):
        assert same_mesh[key] == pytest.approx(first[key], rel=1e-12)
        assert finer[key] == pytest.approx(first[key], rel=2e-3)


def launch(folder, *settings, ranks=1):
    arguments = "run", *DOME, "time.step=1yr", *settings, "--out", folder
    command = support.python_command("-m", "cryofem", *arguments, ranks=ranks)
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def resume_briefly(folder):
    with Checkpoint(folder / "checkpoint.nc", MPI.COMM_SELF) as file:
        elapsed = file.replicated("clock")[0]
    assert elapsed > 0
    results = run_here(folder, "dome", f"time.duration={elapsed + 3}", restart=True).results
    assert results["steps"] == elapsed + 3
    assert results["divide_thickness_m"] == pytest.approx(0.5 * (elapsed + 3))


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_saves_and_exits(tmp_path, number, ranks):
    with launch(tmp_path / "run", ranks=ranks) as process:
        assert any(line.startswith("evolve") for line in process.stdout)
        time.sleep(0.5)
        process.send_signal(number)
        _, stderr = process.communicate(timeout=60)
    assert process.returncode != 0
    assert stderr.count("Continue with --restart") == 1
    assert not json.loads((tmp_path / "run/summary.json").read_text())["finished"]
    resume_briefly(tmp_path / "run")


def test_a_kill_during_a_write_leaves_the_last_checkpoint(tmp_path):
    folder = tmp_path / "run"
    with launch(folder, "checkpoint.interval=0") as process:
        while process.poll() is None:
            if (folder / "summary.json").exists() and any(folder.glob("*/.checkpoint.nc.partial")):
                process.send_signal(signal.SIGSTOP)
                time.sleep(0.05)
                if any(folder.glob("*/.checkpoint.nc.partial")):
                    process.kill()
                    break
                process.send_signal(signal.SIGCONT)
    assert process.returncode == -signal.SIGKILL
    resume_briefly(folder)


@pytest.mark.verify
def test_the_study_resumes_where_it_stopped(tmp_path):
    folder = tmp_path / "study"
    small = "resolution=165km", "duration=9kyr", "degrees=[2]", "levels=[3,4]", "reference_levels=6"
    whole = run_here(folder, "dome-study", *small, "relaxation=20yr").results
    table = np.genfromtxt(folder / "study.csv", delimiter=",", names=True)
    assert table[["degree", "levels"]].tolist() == [(1, 6), (2, 3), (2, 4)]
    assert table["volume_error_percent"][0] == 0
    assert np.all(table["blatter_pattyn_seconds"] > 0)

    for file in (folder / "P2-4").glob("*.*"):
        file.unlink()
    kept = (folder / "P2-3/summary.json").stat().st_mtime_ns
    resumed = run_here(folder, "dome-study", restart=True).results
    assert resumed["reference_volume_km3"] == whole["reference_volume_km3"]
    assert (folder / "P2-3/summary.json").stat().st_mtime_ns == kept
    assert (folder / "P2-4/summary.json").exists()


def test_a_checkpoint_of_another_start_or_bed_is_refused(tmp_path):
    path, moved = tmp_path / "state.nc", ice_cap("sia")
    cryofem.save_checkpoint(cryofem.Simulation(ice_cap("sia")), path)
    with pytest.raises(cryofem.InputError, match="differs in start"):
        cryofem.load_checkpoint(cryofem.Simulation(ice_cap("sia"), start=5), path)
    moved.mesh.move(base=0, thickness=100)
    with pytest.raises(cryofem.InputError, match="moved under its IceSheet"):
        cryofem.Simulation(moved).run(1)
    with pytest.raises(cryofem.InputError, match="differs in bed"):
        cryofem.load_checkpoint(cryofem.Simulation(cryofem.IceSheet(moved.flow)), path)


def test_a_failure_in_the_output_keeps_the_last_checkpoint(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("cryofem.experiments.framework.recording.fields.write_vtk", None)
        with pytest.raises(TypeError):
            run_here(tmp_path / "run", *DOME, "time.step=1yr", "time.duration=4yr")
    resume_briefly(tmp_path / "run")


def test_the_temperature_carries_over_to_another_heat_capacity(tmp_path):
    first = run_here(
        tmp_path / "a", "eismint2", "mesh.resolution=150km", "time.duration=3kyr"
    ).results
    start = f"initial={tmp_path / 'a'}", "time.duration=0"
    second = run_here(tmp_path / "b", "dome", "mesh.resolution=12km", *start).results
    key = "divide_basal_temperature_K"
    assert second[key] == pytest.approx(first[key], abs=0.2)


def test_halfar_continues_for_any_time(tmp_path):
    run_here(tmp_path / "run", "halfar", "mesh.resolution=150km", "time.duration=10yr")
    longer = run_here(tmp_path / "run", "halfar", "time.duration=300kyr", restart=True)
    assert longer.results["time_yr"] == 300e3


def test_a_restart_takes_up_a_new_fixed_step_at_once(tmp_path):
    coarse = "dome", "mesh.resolution=200km"
    before = cases.run(tmp_path, *coarse, "time.duration=1yr").results["steps"]
    after = cases.run(tmp_path, "dome", "time.duration=21yr", "time.step=10yr", restart=True)
    assert after.results["steps"] == before + 2


def continue_with(name, before, after):
    case = load_case(name)
    former = FormerSettings(support.REPOSITORY, name, as_table(resolve(case.settings, {}, before)))
    former.require_continued_by(case, resolve(case.settings, {}, after))


@pytest.mark.parametrize("key", ["initial", "inversion.source", "borehole"])
def test_a_restart_may_move_a_file_but_not_add_or_drop_one(key):
    name, needed = ("dome", []) if key == "initial" else ("greenland", ["data=maps"])
    here, there = [*needed, f"{key}=here"], [*needed, f"{key}=there"]
    continue_with(name, here, there)
    with pytest.raises(cryofem.InputError, match=f"{key} is .*there, but .* has it unset"):
        continue_with(name, needed, there)
    with pytest.raises(cryofem.InputError, match=f"{key} is unset"):
        continue_with(name, here, needed)


def test_a_restart_does_not_take_a_setting_for_a_file_by_its_name():
    sea = ["inputs.concentration=1", "inputs.thickness=1", "time.duration=1h"]
    sea += ["mesh={x=[0, 9e3], y=[0, 9e3], resolution=3e3}"]
    before, after = ([*sea, f"inputs.tracers.source={amount}"] for amount in (1, 2))
    with pytest.raises(cryofem.InputError, match=r"inputs\.tracers\.source is 2"):
        continue_with("seaice", before, after)
