"""The Stokes line of MISMIP 3a, step 4, and the study of Cheng et al. (2020)."""

from mpi4py import MPI
import numpy as np
import pytest

from cryofem import InputError
from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.framework.runner.runner import prepare
from cryofem.experiments.framework.settings import as_table, resolve
from cryofem.experiments.mismip import setup
from cryofem.experiments.mismip.case import Settings, line_checks
from cryofem.experiments.mismip.pairs import nitsche_for
from cryofem.models.land_ice.flow.marine import schemes
from support import ledger
from support.cases import checks_in, require, require_passes, run

verify = pytest.mark.verify


def table(folder, name):
    return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True, dtype=None)


def verdicts(line, *overrides):
    (stage,) = setup.EXPERIMENTS["3a-advance"].stages
    checks = line_checks(resolve(Settings, {}, overrides), stage, stage.duration, line)
    return [check.verdict for check in checks]


@pytest.mark.slow
def test_stokes_comes_to_the_same_place_from_both_sides_on_a_coarse_mesh(tmp_path):
    require_passes(tmp_path, "mismip-study", "resolutions=[4000]", "node_based=false", count=1)
    assert table(tmp_path, "study")["retreat_km"] < 755  # the shallow shelf stays at 763.6


@pytest.mark.parametrize(
    ("line", "overrides", "expected"),
    [
        (730.6, [], ["pass", "pass"]),
        (721.9, [], ["fail", "outside"]),  # it never left its start
        (763.6, [], ["fail", "outside"]),  # it has no shear
        (740.0, ["mesh.resolution=500m"], ["pass", "fail"]),
        (763.6, ["subgrid=cryofem"], ["fail", "outside"]),
        (763.6, ["subgrid=cheng"], ["outside", "outside"]),
        (763.6, ["flow.enhancement=0.5"], ["outside", "outside"]),
    ],
)
def test_the_checks_of_stokes_bind_at_the_defaults(line, overrides, expected):
    assert verdicts(line, *overrides) == expected


@pytest.mark.parametrize(
    ("given", "stored"),
    [("true", True), ("cryofem", True), ("false", False), ("off", False), ("cheng", "cheng")],
)
def test_a_scheme_is_stored_in_one_way(given, stored):
    assert as_table(resolve(Settings, {}, [f"subgrid={given}"]))["subgrid"] == stored


@pytest.mark.parametrize("case", ["mismip", "mismip3d", "marine-sheet"])
def test_only_stokes_takes_the_papers_scheme(case):
    for model in ("stokes", "coupled"):
        prepare(MPI.COMM_WORLD, case, ["subgrid=cheng", f"flow.model={model}"])
    with pytest.raises(InputError, match="subgrid='cheng' needs the contact of Stokes"):
        prepare(MPI.COMM_WORLD, case, ["subgrid=cheng", "flow.model=ssa"])


def test_so_it_is_in_the_study():
    with pytest.raises(InputError, match="parts need model=stokes"):
        prepare(MPI.COMM_WORLD, "mismip-study", ['parts=["cheng"]', "model=ssa"])


def test_the_papers_penalty_in_our_terms():
    """By hand: H = 605 m, τ = 133 kPa and η = 5.93 MPa yr, so 90 η/H = 0.882 MPa yr/m."""
    assert nitsche_for(1e6, 1e3) == pytest.approx(1e3 / 0.882, rel=5e-3)


@verify
def test_the_default_run_fails_without_the_carried_shear(tmp_path, monkeypatch):
    monkeypatch.setitem(schemes._SCHEMES, "cryofem", ("fading-friction", "kinked-slope"))
    monkeypatch.setattr(ledger, "record", lambda *_: None)
    assert run(tmp_path, "mismip").checks[0].verdict == "fail"


@verify
def test_the_study_of_cheng(tmp_path):
    settings = "resolutions=[4000,2000,1000,500]", "node_based=false", 'parts=["cheng"]'
    checks = run(tmp_path, "mismip-study", *settings).checks
    assert [check.verdict for check in checks if check.binding] == ["pass"] * 4
    ours = table(tmp_path, "study")
    assert np.all(np.diff(ours["advance_km"] + ours["retreat_km"]) < 0)
    for way in ("advance", "retreat"):
        for cells, binding in ((2000, [True, False]), (500, [True, True])):
            found = checks_in(tmp_path / f"{way}-{cells}m")
            ledger.record(f"mismip experiment=3a-{way} mesh.resolution={cells}m", found)
            assert [check.binding for check in found] == binding
            assert "fail" not in [check.verdict for check in found]


@verify
@pytest.mark.parametrize("way", ["advance", "retreat"])
def test_neither_the_step_nor_nitsches_parameter_moves_the_line(tmp_path, way, monkeypatch):
    changes = ["nitsche=1", "time.tolerance=2.5e-5", "nitsche=0.1", "nitsche=100"]
    with monkeypatch.context() as patch:
        patch.setattr(ledger, "record", lambda *_: None)
        results = [
            run(tmp_path / str(number), "mismip", f"experiment=3a-{way}", change).results
            for number, change in enumerate(changes)
        ]
    first, shorter, *others = (each["grounding_line_km"] for each in results)
    assert results[1]["steps"] > 1.6 * results[0]["steps"]
    shifts = {
        "shift of the line with half the step (km)": shorter - first,
        "its spread for nitsche 0.1 to 100 (km)": np.ptp([first, *others]),
    }
    require(
        f"mismip experiment=3a-{way}",
        *(Check(name, value, 0, "itself", 1, kind="consistency") for name, value in shifts.items()),
    )
