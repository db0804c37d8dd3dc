"""The study of Richter et al. (2023): its members, its measures and its checks."""

import json
import math

import numpy as np
import pytest

from cryofem import InputError
from cryofem.experiments.framework.runner.runner import prepare
from cryofem.experiments.sea_ice.study_checks import cyclone_checks, turn_checks
from cryofem.experiments.sea_ice.study_members import STABLE, UNSTABLE, Cyclone, Turn, oscillation
from support import WORLD, ledger
from support.cases import checks_in, run


def members(*overrides):
    return [str(member) for member in prepare(WORLD, "seaice-study", overrides)[1].members()]


def test_the_finest_mesh_comes_last_and_members_can_be_left_out():
    assert members("levels=0", 'resolutions=["2 km", "8 km"]', 'leave_out=["*dG[01]*"]') == [
        "cG1-dG2-8km",
        "cG2-dG2-8km",
        "cG1-dG2-2km",
        "cG2-dG2-2km",
    ]
    assert len(members()) == 3 * 8 + 5 * 6 + 3


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ('leave_out=["cG3-*"]', "matches no member"),
        ('leave_out=["*"]', "nothing to run"),
        ('resolutions=["8 km", 8000]', "must not repeat"),
        ("resolutions=[0]", "resolutions"),
    ],
)
def test_bad_settings_are_refused(override, message):
    with pytest.raises(InputError, match=message):
        members(override)


def test_oscillation_is_the_amplitude_of_a_chessboard_and_ignores_a_straight_lead():
    row, column = np.indices((9, 12))
    flow = np.stack([row * column + 5.0 * (row > 4), column**2 * row + 2.0 * (column > 6)])
    assert oscillation(flow) == 0
    chessboard = np.multiply.outer([0.3, 0.4], (-1.0) ** (row + column))
    assert oscillation(flow + chessboard) == pytest.approx(0.5)


def invented(counts, swings, km):
    """Measures for the six stable sets of spaces, and then the two unstable ones."""
    return {
        Cyclone(spaces, km): {
            "lkf_count": count,
            "lkf_length_km": 100 * count,
            "oscillation_m_per_s": swing,
            "mean_speed_m_per_s": 0.1,
        }
        for spaces, count, swing in zip(STABLE + UNSTABLE, counts, swings, strict=True)
    }


@pytest.mark.parametrize(
    ("counts", "swings", "passes"),
    [
        ([20, 21, 22, 60, 50, 52, 30, 70], [1e-4] * 6 + [1e-3] * 2, True),
        ([40, 20, 10, 24, 26, 28, 20, 70], [1e-2] * 8, False),
    ],
)
def test_each_statement_can_pass_and_can_fail(counts, swings, passes):
    measures = invented(counts, swings, 8) | invented(counts, swings, 4)
    checks = cyclone_checks(measures, is_whole=True)
    assert len(checks) == 15 + 17
    assert {check.verdict == "pass" for check in checks} == {passes}
    assert not any(check.binding for check in cyclone_checks(measures, is_whole=False))


@pytest.mark.parametrize(("orders", "verdict"), [((0.5, 2, 3), "pass"), ((0.2, 1.5, 2.5), "fail")])
def test_the_orders_are_those_between_the_finest_levels(orders, verdict):
    errors = {
        Turn("bump", degree, level): 2 ** (-order * max(level, 4))
        for degree, order in enumerate(orders)
        for level in (3, 4, 5)
    }
    checks = turn_checks(errors)
    assert [check.value for check in checks] == pytest.approx(orders)
    assert {check.verdict for check in checks} == {verdict}


@pytest.mark.mpi
@pytest.mark.slow
def test_a_small_study_measures_what_its_members_report_and_resumes(shared_tmp_path):
    small = 'resolutions=["16 km"]', "duration=5h", "levels=1"
    left_out = 'leave_out=["cG1-*", "*-dG[01]-*", "*-distorted-*", "bump-*"]'
    results = run(shared_tmp_path, "seaice-study", *small, left_out).results
    summary = shared_tmp_path / "cG2-dG2-16km/summary.json"
    own, written = json.loads(summary.read_text())["results"], summary.stat().st_mtime_ns
    assert results["cG2-dG2-16km_lkf_count"] == own["lkf_count"] > 0
    assert results["cG2-dG2-16km_lkf_length_km"] == pytest.approx(own["lkf_length_km"])
    assert 0 < results["ring-dG2-level1_l2_error"] < math.inf
    assert run(shared_tmp_path, "seaice-study", restart=True).results == results
    assert summary.stat().st_mtime_ns == written


@pytest.mark.verify
def test_the_study_at_8_km_and_a_part_of_it_at_4_km(tmp_path):
    part = 'resolutions=["8km","4km"]', "levels=4", 'leave_out=["cG2-dG[01]*-4km"]'
    checks = list(run(tmp_path, "seaice-study", *part).checks)
    assert len(checks) == 11 + 15 + 10
    for folder in [*sorted(tmp_path.glob("*-level?")), tmp_path / "cG2-dG2-8km"]:
        ledger.record(f"seaice-study: {folder.name}", own := checks_in(folder))
        checks += own
    assert len(checks) == 36 + 24 + 6 + 4
    assert [c for c in checks if c.verdict == "fail" or not (c.binding or c.caveat)] == []
    results = json.loads((tmp_path / "cG2-dG2-8km/summary.json").read_text())["results"]
    assert 0 <= results["min_concentration"] <= results["mean_concentration"] <= 1
