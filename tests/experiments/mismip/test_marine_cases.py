from mpi4py import MPI
import pytest

from cryofem import InputError
from cryofem.experiments.framework.runner.runner import prepare
from support.cases import require_passes

verify = pytest.mark.verify


def line(folder, *overrides, count=0):
    outcome = require_passes(folder, "mismip", *overrides, count=count)
    return outcome.results["grounding_line_km"]


@pytest.mark.mpi
@pytest.mark.slow
def test_a_shallow_shelf_comes_to_the_same_place_from_both_sides(shared_tmp_path):
    advanced, retreated = (
        line(shared_tmp_path / way, "flow.model=ssa", f"experiment=3a-{way}", count=1)
        for way in ("advance", "retreat")
    )
    assert advanced == pytest.approx(retreated, abs=3)


@pytest.mark.slow
def test_a_slippery_spot_advances_the_line_on_the_axis(tmp_path):
    settings = "flow.model=ssa", "lateral_resolution=12.5km", "time.step=10yr"
    results = require_passes(tmp_path, "mismip3d", *settings, count=1).results
    assert results["flowline_grounding_line_km"] == pytest.approx(607.2, rel=0.01)
    assert results["grounding_line_at_wall_km"] < results["flowline_grounding_line_km"]


@pytest.mark.parametrize(
    ("case", "setting", "message"),
    [
        ("mismip", "flow.model=sia", "has no floating ice"),
        ("mismip", "flow.rate_factor=1e-17", "flow.enhancement"),
        ("mismip", "subgrid=chen", "subgrid must be true, false, 'cryofem', 'cheng'"),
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
