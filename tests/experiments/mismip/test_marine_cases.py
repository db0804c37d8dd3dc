from mpi4py import MPI
import numpy as np
import pytest

from cryofem import InputError
from cryofem.experiments.framework.runner.runner import prepare
from support.cases import checks_in, require, require_passes

verify = pytest.mark.verify


def line(folder, *overrides, count=0):
    outcome = require_passes(folder, "mismip", *overrides, count=count)
    return outcome.results["grounding_line_km"]


@pytest.mark.mpi
def test_a_shallow_shelf_comes_to_the_same_place_from_both_sides(shared_tmp_path):
    advanced, retreated = (
        line(shared_tmp_path / way, "flow.model=ssa", f"experiment=3a-{way}", count=1)
        for way in ("advance", "retreat")
    )
    assert advanced == pytest.approx(retreated, abs=3)


@pytest.mark.mpi
@pytest.mark.published
def test_the_ramp(shared_tmp_path):
    outcome = require_passes(shared_tmp_path, "ramp", "flow.model=ssa", count=1)
    assert outcome.checks[0].reference == pytest.approx(4804.71, abs=0.01)
    assert outcome.results["front_speed_m_per_yr"] == pytest.approx(6552.17, rel=5e-4)


@verify
def test_the_marine_sheet_goes_through_its_cycle(tmp_path):
    require_passes(tmp_path, "marine-sheet", "experiment=cycle", "flow.model=ssa", count=3)


def test_the_coupling_study_tables_its_times(tmp_path):
    require_passes(tmp_path, "coupling-study", 'parts=["ramp-2d"]', count=1)
    rows = np.genfromtxt(tmp_path / "times.csv", delimiter=",", names=True, dtype=None)
    assert list(rows["model"]) == ["stokes", "coupled", "ssa"]
    assert rows["unknowns"][1] < 0.6 * rows["unknowns"][0]
    assert rows["shelf_assembly_s"][0] == 0 < rows["shelf_assembly_s"][1]


def test_a_slippery_spot_advances_the_line_on_the_axis(tmp_path):
    settings = "flow.model=ssa", "lateral_resolution=12.5km", "time.step=10yr"
    results = require_passes(tmp_path, "mismip3d", *settings, count=1).results
    assert results["flowline_grounding_line_km"] == pytest.approx(607.2, rel=0.01)
    assert results["grounding_line_at_wall_km"] < results["flowline_grounding_line_km"]


@pytest.mark.parametrize(
    ("case", "setting", "message"),
    [
        ("mismip", "flow.model=blatter-pattyn", "has no floating ice"),
        ("mismip", "flow.rate_factor=1e-17", "flow.enhancement"),
        ("mismip", "subgrid=chen", "subgrid must be true, false, 'cryofem', 'cheng'"),
        ("ramp", "walls=no-slip", "dimension=3"),
        ("ramp", "coupling.distance=5km", "flow.model=coupled"),
        ("marine-sheet", "spin_up=1kyr", "experiment=cycle"),
    ],
)
def test_a_setting_without_effect_is_refused(case, setting, message):
    with pytest.raises(InputError, match=message):
        prepare(MPI.COMM_WORLD, case, [setting])


@verify
@pytest.mark.parametrize(("experiment", "count"), [("1a", 9), ("2a", 9), ("3a", 12)])
def test_mismip(tmp_path, experiment, count):
    line(tmp_path, "flow.model=ssa", f"experiment={experiment}", count=count)


@verify
@pytest.mark.parametrize("experiment", ["Stnd", "P75R"])
def test_mismip3d(tmp_path, experiment):
    require_passes(tmp_path, "mismip3d", f"experiment={experiment}", count=2)


@verify
def test_the_study_of_van_dongen(tmp_path):
    require_passes(tmp_path, "coupling-study", count=6)
    for name in ("spin-up", "cycle-stokes", "cycle-coupled"):
        checks = checks_in(tmp_path / name)
        require(f"coupling-study, {name}", *checks)
        assert {check.binding for check in checks} == {True}
