from mpi4py import MPI
import numpy as np
import pytest

from cryofem import InputError
from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.framework.runner.runner import prepare
from support.cases import require, run

PUBLISHED = "study=zhang", "published=true"


@pytest.fixture
def data(shared_data):
    return f"data={shared_data / 'greenland'}"


@pytest.mark.slow
def test_zhangs_study_in_small(tmp_path, data):
    run(tmp_path, "greenland", data, "study=zhang", "triangles=400", "shifts=[2]", "mesh.layers=3")
    rows = np.genfromtxt(tmp_path / "study.csv", delimiter=",", names=True, dtype=None)
    speeds = dict(zip(rows["run"], rows["mean_surface_speed_m_per_yr"], strict=True))
    assert 1.1 < speeds["+2 K"] / speeds["+0 K"] < 1.6
    assert rows["mass_budget_error"].max() < 1e-8


@pytest.mark.mpi
@pytest.mark.slow
def test_the_published_study_in_small(shared_tmp_path, data):
    small = "triangles=400", "shifts=[-1]", "mesh.layers=3"
    outcome = run(shared_tmp_path / "run", "greenland", data, *PUBLISHED, *small)
    assert not any(check.binding for check in outcome.checks)
    (energy,) = (check for check in outcome.checks if check.source == "conservation of energy")
    assert energy.verdict == "pass"
    assert outcome.results["max_surface_m"] == pytest.approx(3230, rel=0.03)
    table = shared_tmp_path / "run" / "study.csv"
    rows = np.genfromtxt(table, delimiter=",", names=True, dtype=None)
    speeds = dict(zip(rows["run"], rows["mean_surface_speed_m_per_yr"], strict=True))
    steady = speeds["A(T) when steady"]
    least, most = (np.exp(q / 8.314 / kelvin**2) for q, kelvin in [(60e3, 263), (139e3, 262)])
    assert least < steady / speeds["-1 K"] < most
    assert speeds["A(T) after 10 years"] < steady / 2 < speeds["constant A"] / 10


def test_the_published_set_up_yields_to_what_is_given():
    def settings(*given):
        return prepare(MPI.COMM_WORLD, "greenland", ["data=.", *given])[1]

    paper, coarse = settings(*PUBLISHED), settings(*PUBLISHED, "triangles=900", "mesh.exponent=2")
    assert (paper.triangles, paper.duration, paper.flow.pressure_correction) == (64_125, 0, False)
    assert (coarse.triangles, coarse.mesh.layers) == (900, 25)
    assert settings("study=zhang", "published=false") == settings("study=zhang")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["mesh.resolution=5km"], "set triangles"),
        (["flow.model=sia"], "cannot be inverted"),
        (["published=true"], "published has no effect"),
        (["grading=inverse-thickness"], "grading has no effect"),
        ([*PUBLISHED, "time.duration=2yr"], "time and processes have no effect"),
        ([*PUBLISHED, "flow.rate_factor=1e-16"], "needs a law of temperature"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        prepare(MPI.COMM_WORLD, "greenland", ["data=.", *settings])


def test_a_folder_without_the_data_is_refused(tmp_path):
    with pytest.raises(InputError, match="GRL-16KM_TOPO"):
        run(tmp_path / "run", "greenland", f"data={tmp_path}")


@pytest.mark.verify
def test_the_coupled_year(tmp_path, data):
    results = run(tmp_path, "greenland", data, "study=zhang").results
    speeds = [results[f"mean surface speed, {shift:+d} K (m/yr)"] for shift in range(-2, 3)]
    faster, quality = np.count_nonzero(np.diff(speeds) > 0), results["mesh_mean_quality"]
    name = "steps of 1 K that converge and speed the ice up"
    require(
        "greenland study=zhang",
        Check(name, faster, 4, "warmer ice is softer", kind="consistency"),
        Check("mean quality of the triangles", quality, (0.95, 1), "our aim", kind="consistency"),
    )


@pytest.mark.verify
def test_the_published_study_on_fewer_layers(tmp_path, data):
    checks = run(tmp_path, "greenland", data, *PUBLISHED, "mesh.layers=5").checks
    assert len(checks) == 16
    assert [check for check in checks if check.verdict == "outside" and not check.caveat] == []
    assert [check for check in checks if check.verdict == "fail"] == []
