from mpi4py import MPI
import numpy as np
import pytest
from scipy.integrate import quad

from cryofem import Coupled, Coupling, InputError, MarineStokes
from cryofem.base.fronts import behind
from cryofem.experiments.coupling.members import Member
from cryofem.experiments.coupling.published import PAPER
from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.framework.runner.runner import prepare
from support import ledger
from support.cases import checks_in, require, require_passes, run
from support.marine import ramp

verify = pytest.mark.verify
SPREADING = 900 * 9.81 * (1 - 900 / 1000)  # ρ g (1 − ρ/ρ_w) on the ramp
HALVES = {"within": lambda x: x[0] >= 100e3}


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None)


@pytest.mark.mpi
@pytest.mark.published
def test_the_ramp(shared_tmp_path):
    outcome = require_passes(shared_tmp_path, "ramp", "flow.model=ssa", count=1)
    assert outcome.checks[0].reference == pytest.approx(4804.71, abs=0.01)
    assert outcome.results["front_speed_m_per_yr"] == pytest.approx(6552.17, rel=5e-4)


@pytest.mark.mpi
@pytest.mark.published
@pytest.mark.slow
def test_the_shelf_pulls_stokes_with_the_exact_force():
    flow = ramp(Coupled, coupling=Coupling(**HALVES, stokes_iterations=3))
    flow.solve()
    pull = -flow.mesh.comm.allreduce(behind(flow).newton.load.sum())
    exact, source = SPREADING * 300**2 / 2, "the exact shallow shelf"
    check = Check(
        "force at the interface (N/m)", pull, exact, source, 1e-4, relative=True, kind="exact"
    )
    require("ramp, Algorithm 1", check)


@pytest.mark.published
def test_the_ice_still_spreads_against_the_cryostatic_pressure(monkeypatch):
    """The paper's first turn has no force from the shelf."""
    flow = ramp(Coupled, resolution=5e3, coupling=Coupling(**HALVES, stokes_iterations=10))
    force = behind(flow)._shelf_force
    monkeypatch.setattr(behind(flow), "_shelf_force", lambda **state: 0 * force(**state))
    flow.solve()

    def strain_rate(x):
        thickness = 400 - x / 1e3
        return 1e-16 * (SPREADING * (thickness**2 - 300**2) / (4 * thickness)) ** 3

    name = "speed at the interface without the shelf's force (m/yr)"
    speed, exact = flow.surface_velocity([100e3])[0, 0], 100 + quad(strain_rate, 0, 100e3)[0]
    source, caveat = "the exact shallow shelf", "The thicker ice upstream still spreads."
    printed = f"{PAPER}, Sect. 4.1.1"
    require(
        "ramp, Algorithm 1", Check(name, speed, exact, source, 0.01, relative=True, kind="exact")
    )
    ledger.record(
        "ramp, Algorithm 1",
        [Check(name, speed, 100, printed, 1, binding=False, kind="published", caveat=caveat)],
    )


@pytest.mark.published
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_unknowns_shrink_as_the_paper_estimates(dimension):
    mesh = {
        "dimension": dimension,
        "resolution": 200e3 / 120,
        "layers": 10,
        "element": "stabilised",
    }
    whole, part = ramp(MarineStokes, **mesh), ramp(Coupled, **mesh, coupling=Coupling(**HALVES))
    ratio = behind(part).unknown_count / behind(whole).unknown_count
    estimate, source = 0.5 + 0.5 / ((4 - dimension) * 11), f"{PAPER}, Eq. 16"
    require(
        f"ramp in {dimension + 1}D, stabilised",
        Check("unknowns, coupled / Stokes", ratio, estimate, source, 0.01, kind="published"),
    )


def test_the_study_tables_its_times(tmp_path):
    outcome = run(tmp_path, "coupling-study", 'parts=["ramp-2d"]', "stokes_iterations=[2]")
    assert [check.verdict for check in outcome.checks if check.binding] == ["pass"] * 3
    assert "ramp-2d: coupled less Stokes in velocity (%)" in outcome.results
    rows = table(tmp_path / "times.csv")
    assert list(rows["model"]) == ["stokes", "coupled", "ssa", "turns-2"]
    assert rows["unknowns"][1] < 0.6 * rows["unknowns"][0]
    assert rows["shelf_assembly_s"][0] == 0 < rows["shelf_assembly_s"][1]
    assert list(rows["last_turns"]) == [1, 1, 1, 2]
    assert {"report.png", "ramp-2d.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("case", "setting", "message"),
    [
        ("ramp", "walls=no-slip", "dimension=3"),
        ("ramp", "coupling.distance=5km", "flow.model=coupled"),
        ("marine-sheet", "spin_up=1kyr", "experiment=cycle"),
        ("coupling-study", "stokes_iterations=[0]", "stokes_iterations"),
        ("coupling-study", 'stokes_iterations=[1,2] parts=["steady"]', "without the part cycle"),
    ],
)
def test_a_bad_setting_is_refused(case, setting, message):
    with pytest.raises(InputError, match=message):
        prepare(MPI.COMM_WORLD, case, setting.split())


@verify
def test_on_the_papers_mesh_the_shallow_shelf_is_as_near_to_stokes(tmp_path):
    spacing = f"mesh.resolution={200e3 / 120:.2f}"
    run(tmp_path / "stokes", "ramp", spacing, "flow.element=stabilised", "mesh.layers=10")
    run(tmp_path / "ssa", "ramp", spacing, "flow.model=ssa", "flow.horizontal_degree=1")
    difference = Member(tmp_path / "ssa").relative_velocity_less(Member(tmp_path / "stokes")).max()
    name, source = "shallow shelf less Stokes (%)", f"{PAPER}, Sect. 4.1.1"
    require(
        "ramp on 120 × 10 stabilised cells",
        Check(name, difference, (0, 0.02), source, kind="published", limit_source=PAPER),
    )


@verify
def test_the_marine_sheet_goes_through_its_cycle(tmp_path):
    require_passes(tmp_path, "marine-sheet", "experiment=cycle", "flow.model=ssa", count=3)


@verify
def test_the_study_of_van_dongen(tmp_path):
    outcome = run(tmp_path, "coupling-study", "stokes_iterations=[3]")
    assert [check.verdict for check in outcome.checks if check.binding] == ["pass"] * 26
    for name in (
        "spin-up",
        "cycle-stokes",
        "cycle-coupled",
        "cycle-yearly-stokes",
        "cycle-turns-3",
    ):
        checks = checks_in(tmp_path / name)
        require(f"coupling-study, {name}", *checks)
        assert {check.binding for check in checks} == {True}
    for name in ("cycle-yearly-stokes", "cycle-turns-3"):
        results = Member(tmp_path / name).summary["results"]
        assert results["steps"] == 3000
        assert results["mass_budget_error"] < 1e-8
    assert list(table(tmp_path / "table-1.csv")["model"]) == ["FS", "C3"]
