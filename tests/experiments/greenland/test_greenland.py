from mpi4py import MPI
import numpy as np
import pytest

from cryofem import InputError
from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.framework.runner.runner import prepare
from support.cases import require, require_passes, run


@pytest.fixture
def data(shared_data):
    return f"data={shared_data / 'greenland'}"


@pytest.mark.mpi
def test_cuzzones_study_in_small(shared_tmp_path, data):
    small = "greenland", data, "triangles=600", "compare=[[1, 13], [1, 5]]"
    results = run(shared_tmp_path / "a", *small, "inversion.max_iterations=10").results
    assert results["inverted_rms_misfit_m_per_yr"] < 0.6 * results["uniform_rms_misfit_m_per_yr"]
    assert results["P2_5_rms_difference_K"] < results["P1_5_rms_difference_K"]
    assert results["P2_5_rms_borehole_misfit_K"] < 5


def test_zhangs_study_in_small(tmp_path, data):
    run(tmp_path, "greenland", data, "study=zhang", "triangles=400", "shifts=[2]", "mesh.layers=3")
    rows = np.genfromtxt(tmp_path / "study.csv", delimiter=",", names=True, dtype=None)
    speeds = dict(zip(rows["run"], rows["mean_surface_speed_m_per_yr"], strict=True))
    assert 1.1 < speeds["+2 K"] / speeds["+0 K"] < 1.6
    assert rows["mass_budget_error"].max() < 1e-8


@pytest.mark.parametrize(
    ("setting", "message"),
    [("mesh.resolution=5km", "set triangles"), ("flow.model=sia", "cannot be inverted")],
)
def test_a_setting_that_cannot_work_is_refused(setting, message):
    with pytest.raises(InputError, match=message):
        prepare(MPI.COMM_WORLD, "greenland", ["data=.", setting])


def test_a_folder_without_the_data_is_refused(tmp_path):
    with pytest.raises(InputError, match="GRL-16KM_TOPO"):
        run(tmp_path / "run", "greenland", f"data={tmp_path}")


@pytest.mark.verify
def test_the_study_of_cuzzone(tmp_path, data):
    results = require_passes(tmp_path, "greenland", data, count=2).results
    ratio = results["inverted_rms_misfit_m_per_yr"] / results["uniform_rms_misfit_m_per_yr"]
    borehole = results["P2_5_max_borehole_misfit_K"]
    require(
        "greenland",
        Check("speed misfit over the best uniform drag's", ratio, 0, "Joughin et al. (2018)", 0.25),
        Check("greatest misfit to GRIP's borehole (K)", borehole, 0, "Cuzzone et al. (2018)", 5),
    )


@pytest.mark.verify
def test_the_study_of_zhang(tmp_path, data):
    results = run(tmp_path, "greenland", data, "study=zhang").results
    speeds = [results[f"mean surface speed, {shift:+d} K (m/yr)"] for shift in range(-2, 3)]
    faster = np.count_nonzero(np.diff(speeds) > 0)
    require(
        "greenland study=zhang",
        Check("steps of 1 K that converge and speed the ice up", faster, 4, "Glen's law"),
        Check("mean quality of the triangles", results["mesh_mean_quality"], (0.95, 1), "CVDT"),
    )
