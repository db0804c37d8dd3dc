import numpy as np
import pytest
import xarray

from support.cases import run


def verdicts(outcome):
    return {(check.verdict, check.binding) for check in outcome.checks}


@pytest.mark.mpi
@pytest.mark.parametrize("distorted", ["false", "true"])
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_bump_has_the_error_of_the_original_code(shared_tmp_path, degree, distorted):
    settings = "level=1", f"tracer_degree={degree}", f"distorted={distorted}"
    outcome = run(shared_tmp_path, "seaice-advection", *settings)
    assert verdicts(outcome) == {("pass", True)}


@pytest.mark.mpi
def test_on_the_ring_bounds_hold_and_the_error_falls_with_the_degree(shared_tmp_path):
    errors = []
    for degree in range(3):
        settings = "experiment=ring", "level=3", f"tracer_degree={degree}"
        outcome = run(shared_tmp_path / str(degree), "seaice-advection", *settings)
        bounds, error = outcome.checks
        assert (bounds.verdict, bounds.binding, error.binding) == ("pass", True, degree != 1)
        assert error.verdict == "pass" if error.binding else error.value < error.reference
        totals = [row["total_m2"] for row in outcome.timeseries]
        assert np.diff(totals).max() < 1e-12 * totals[0]  # some leaves across the straight sides
        errors.append(outcome.results["l2_error"])
    assert errors[0] > errors[1] > errors[2]


@pytest.mark.mpi
@pytest.mark.slow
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
