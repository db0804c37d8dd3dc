"""`load` and `run`, and the Python files that a TOML file names."""

import json
import shutil

from mpi4py import MPI
import numpy as np
import pytest

import cryofem
import support
from cryofem.base.fronts import behind
from cryofem.base.parallel import on_root
from support import examples

WORLD = MPI.COMM_WORLD
GLACIER = """
processes = ["rebound.py:Rebound"]
[inputs]
bed = "1000 m"
thickness = "500 m"
mass_balance = "1 m/yr"
sides = "free-slip"
[mesh]
outline = [[0, 0], [20e3, 0], [20e3, 10e3], [0, 10e3]]
resolution = "5 km"
layers = 2
[flow]
model = "sia"
[time]
duration = "300 yr"
step = "100 yr"
frames = 0
"""
LAWS = """
import cryofem

def stiff(rate_factor, factor=1):
    return cryofem.Glen(rate_factor / factor)

def plain():
    return cryofem.Glen()

def weak(strength_per_thickness):
    return cryofem.ViscousPlastic(strength_per_thickness=strength_per_thickness / 10)

def broken():
    return 1 / 0
"""


@pytest.fixture
def glacier(undrawn, monkeypatch):
    def write():
        shutil.copy(examples.FOLDER / "rebound.py", undrawn)
        (undrawn / "laws.py").write_text(LAWS)
        (undrawn / "typo.py").write_text("import cryofem\nclass Mine(cryofem.Proces): ...")
        (undrawn / "glacier.toml").write_text(GLACIER)

    on_root(WORLD, write)
    monkeypatch.chdir(undrawn)
    return undrawn / "glacier.toml"


def last(folder, name):
    return on_root(WORLD, lambda: cryofem.open_results(folder)[name].values[-1])


@pytest.mark.mpi
def test_a_loaded_file_gives_what_its_run_does(glacier, tmp_path):
    settings = {"mesh.resolution": "4 km", "time": {"step": np.float64(50)}}
    simulation = cryofem.load(glacier, settings)
    assert (simulation.steps, on_root(WORLD, lambda: list(glacier.parent.glob("runs")))) == (0, [])
    simulation.run(300)
    results = cryofem.run(glacier, settings)
    assert results["steps"] == simulation.steps == 6
    assert results["volume_km3"] == simulation.model.diagnostics()["volume_km3"]
    assert last("runs/glacier", "bed") == pytest.approx(simulation.model.state["bed"][0])
    assert 995 < simulation.model.state["bed"][0] < 996


@pytest.mark.mpi
def test_a_process_goes_on_in_a_restart_and_from_an_initial_state(glacier):
    cryofem.run(glacier, {"time.duration": 600}, "unbroken")
    cryofem.run(glacier, {}, "first")
    cryofem.run(glacier, {"initial": "first", "mesh.resolution": "4 km"}, "second")
    on_root(WORLD, lambda: shutil.move("rebound.py", "moved.py"))
    cryofem.run(
        glacier, {"time.duration": 600, "processes": "moved.py:Rebound"}, "first", restart=True
    )
    assert np.array_equal(last("first", "bed"), last("unbroken", "bed"))
    assert last("second", "bed") == pytest.approx(last("unbroken", "bed")[0], abs=1e-9)
    with pytest.raises(cryofem.InputError, match=r"--restart: processes\.0"):
        cryofem.run(glacier, {"processes": None}, "first", restart=True)


@pytest.mark.mpi
def test_a_scripts_own_simulation_gets_the_outputs_of_a_case(glacier):
    def build():
        simulation = cryofem.load(glacier, {"processes": None}, quiet=True)
        simulation.model.add_process(examples.Rebound())
        return simulation

    results = cryofem.run(build(), {"time.frames": 3}, "own")
    assert (results["time_yr"], results["mass_budget_error"] < 1e-14) == (300, True)
    summary = on_root(WORLD, lambda: json.loads((glacier.parent / "own/summary.json").read_text()))
    assert {"checkpoint.nc", "fields.nc", "report.png", "timeseries.csv"} <= set(summary["files"])
    assert len(on_root(WORLD, lambda: cryofem.open_results("own")).unloaded_bed) == 3
    with pytest.raises(cryofem.InputError, match="overwrite"):
        cryofem.run(build(), {}, "own")
    with pytest.raises(cryofem.InputError, match="mesh"):
        cryofem.run(build(), {"mesh.layers": 3}, "other")


def test_a_process_declares_from_the_initial_ice(glacier):
    cryofem.run(glacier, {"processes": None}, "spin-up")
    state = cryofem.load(glacier, {"initial": "spin-up"}).model.state
    assert state["unloaded_bed"] == pytest.approx(1000 + 800 * 910 / 3300)
    with pytest.raises(cryofem.InputError, match="holds a run of glacier"):
        cryofem.run(cryofem.load(glacier), {}, "spin-up", restart=True)


def test_frames_from_before_a_process_lack_its_field(glacier):
    cryofem.run(cryofem.load(glacier, {"processes": None}), {"time.frames": 1}, "own")
    cryofem.run(cryofem.load(glacier), {"time.duration": 400}, "own", restart=True)
    known = np.isfinite(cryofem.open_results("own").unloaded_bed).all("node")
    assert known.values.tolist() == [False, True]


def test_a_bug_in_a_process_leaves_the_last_state(glacier):
    class Buggy(cryofem.Process):
        def advance(self, state, time, step):
            state["bed"] += 1 / (200 - time)

    simulation = cryofem.load(glacier)
    simulation.model.add_process(Buggy())
    with pytest.raises(ZeroDivisionError, match="last good state"):
        cryofem.run(simulation, {}, "own")
    assert cryofem.open_results("own").time[-1] == 200


def test_progress_is_printed_unless_it_is_quiet(glacier):
    script = (
        "import cryofem as c; c.run('glacier.toml', {}, 'a', quiet=True); c.load('glacier.toml')"
    )
    printed = support.run_python("-c", script, cwd=glacier.parent).stdout
    assert "mesh ..." in printed
    assert "Output" not in printed


def test_a_file_names_its_own_laws(glacier):
    def speed(settings):
        small = {"mesh.resolution": "150 km", "time.duration": 0}
        flow = cryofem.load("halfar", small | settings, quiet=True).model.flow
        flow.solve()
        return flow.max_surface_speed

    law = {"file": "laws.py", "name": "stiff", "arguments": {"factor": 8}}
    assert speed({"flow.law": law}) == pytest.approx(speed({}) / 8)
    sliding = {"inputs.friction_coefficient": 1e3, "inputs.friction_law": "cryofem:Weertman"}
    friction = behind(cryofem.load(glacier, sliding | {"inputs.friction_exponent": 2}).model.flow)
    assert friction.ice.friction == cryofem.Weertman(1e3, 2)
    sea = {"mesh.resolution": "64 km", "time.duration": 240}
    own = cryofem.run("seaice-benchmark", sea | {"rheology.law": "laws.py:weak"}, "own")
    same = cryofem.load("seaice-benchmark", sea | {"rheology.strength_per_thickness": 2750})
    assert cryofem.run(same, {}, "same")["mean_speed_m_per_s"] == own["mean_speed_m_per_s"]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"processes": ["nowhere.py:Mine"]}, r"processes: .*nowhere\.py: No such file"),
        ({"processes": ["rebound.py:Rebund"]}, "no class or function Rebund.*it has: Rebound"),
        ({"processes": ["typo.py:Mine"]}, r"typo\.py, line 2: AttributeError"),
        ({"processes": ["rebound.py"]}, "file.py:Name"),
        ({"processes": [examples.Rebound()]}, "add_process"),
        ({"processes": ["laws.py:plain"]}, "a Glen is no cryofem.Process"),
        ({"flow.law": {"file": "laws.py", "name": "stiff", "arguments": {"by": 2}}}, "'by'"),
        ({"flow.law": "laws.py:broken"}, r"laws\.py, line 14: ZeroDivisionError"),
        ({"flow.law": "laws.py:plain", "flow.enhancement": 2}, "rate_factor would have no effect"),
        ({"inputs.friction_law": "weertmann"}, "expected weertman, budd"),
        (
            {"flow.law": {"file": "laws.py", "name": "stiff", "arguments": {"factor": None}}},
            "stored",
        ),
        ({"time.duration": None, "inputs.mass_balance": None}, "processes have no effect"),
        ({"mesh.resolutoin": 1}, "resolution"),
        (["mesh.layers=2"], "must be a dict"),
    ],
)
def test_a_bad_setting_is_named(glacier, settings, words):
    with pytest.raises(cryofem.InputError, match=words):
        cryofem.load(glacier, settings)


@pytest.mark.parametrize(
    ("case", "settings"), [("dome-study", {}), ("ismip-hom", {"experiment": "B"})]
)
def test_what_is_no_single_simulation_cannot_be_loaded(case, settings):
    with pytest.raises(cryofem.InputError, match=r"Use cryofem\.run"):
        cryofem.load(case, settings)


def test_a_run_without_time_refuses_a_process(glacier):
    with pytest.raises(cryofem.InputError, match="processes have no effect"):
        cryofem.run("ismip-hom", {"experiment": "B", "processes": ["rebound.py:Rebound"]})
