import itertools

import numpy as np
import pytest
import xarray

from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.framework.runner.runner import prepare, run_case
from support import WORLD
from support.cases import require, run

SOURCE = "Richter et al. (2023)"
verify = pytest.mark.verify
quick = [pytest.mark.mpi, pytest.mark.published]


def verdicts(outcome):
    return {(check.verdict, check.binding) for check in outcome.checks}


@pytest.mark.parametrize(
    ("level", "degree", "distorted"),
    [
        pytest.param(*case, marks=quick if case[0] == 1 else verify)
        for case in itertools.product([1, 2, 3, 4], [0, 1, 2], ["false", "true"])
    ],
)
def test_the_bump_has_the_published_error(shared_tmp_path, level, degree, distorted):
    settings = f"level={level}", f"tracer_degree={degree}", f"distorted={distorted}"
    outcome = run(shared_tmp_path, "seaice-advection", *settings)
    assert verdicts(outcome) == {("pass", True)}


@pytest.mark.mpi
@pytest.mark.published
def test_on_the_ring_bounds_hold_and_the_error_falls_with_the_degree(shared_tmp_path):
    errors = []
    for degree in range(3):
        settings = "experiment=ring", "level=3", f"tracer_degree={degree}"
        outcome = run(shared_tmp_path / str(degree), "seaice-advection", *settings)
        assert verdicts(outcome) == {("pass", True)}
        totals = [row["total_m2"] for row in outcome.timeseries]
        assert np.diff(totals).max() < 1e-12 * totals[0]  # some leaves across the straight sides
        errors.append(outcome.results["l2_error"])
    print(errors)
    assert errors[0] > errors[1] > errors[2]
    assert errors[0] == pytest.approx(1.06816, rel=0.01)


@pytest.mark.mpi
def test_the_benchmark_restarts_and_writes_what_it_reports(shared_tmp_path):
    coarse = "seaice-benchmark", "mesh.resolution=32km"
    whole = run(shared_tmp_path / "whole", *coarse, "time.duration=4h").results
    run(shared_tmp_path / "parts", *coarse, "time.duration=2h")
    parts = run(shared_tmp_path / "parts", coarse[0], "time.duration=4h", restart=True).results
    assert parts | {"ns_per_cell_subcycle": 0} == whole | {"ns_per_cell_subcycle": 0}
    assert whole["volume_error"] < 1e-14
    cells = xarray.load_dataset(shared_tmp_path / "parts/cells.nc")
    nodes = xarray.load_dataset(shared_tmp_path / "parts/fields.nc")
    assert float(cells.thickness.sum()) * 32**2 / 1e3 == pytest.approx(
        whole["volume_km3"], rel=1e-13
    )
    assert float(nodes.speed.max()) == pytest.approx(whole["max_speed_m_per_s"])
    assert np.all((nodes.concentration >= 0) & (nodes.concentration <= 1))


@verify
def test_the_benchmark_matches_the_original_code(tmp_path):
    outcome = run(tmp_path, "seaice-benchmark")
    assert verdicts(outcome) == {("pass", True)}
    assert 0 <= outcome.results["min_concentration"] <= outcome.results["mean_concentration"] <= 1


@verify
def test_quadratic_velocity_resolves_more_features(tmp_path):
    counts = []
    for k in (1, 2):
        settings = "mesh.resolution=4km", f"velocity_degree={k}"
        prepared = prepare(WORLD, "seaice-benchmark", settings)
        counts.append(run_case(WORLD, *prepared, tmp_path / str(k)).results["lkf_count"])
    name, more = f"features with cG2, against {counts[0]} with cG1", (counts[0] + 1, np.inf)
    require("seaice-benchmark mesh.resolution=4km", Check(name, counts[1], more, SOURCE))
    assert counts[0] > 0
