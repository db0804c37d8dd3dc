"""The Greenland study of Cuzzone et al. (2018)."""

import pytest

from cryofem.experiments.framework.cases.case import Check
from support.cases import require, require_passes, run

AS_IN_THE_FIGURES = (
    "compare=[[1,25],[1,3],[1,5],[1,7],[1,8],[2,3],[2,4],[2,7],[3,3],[3,4],[3,5],[3,7]]"
)


@pytest.fixture
def data(shared_data):
    return f"data={shared_data / 'greenland'}"


@pytest.mark.mpi
@pytest.mark.slow
def test_the_study_in_small(shared_tmp_path, data):
    small = "greenland", data, "triangles=600", "compare=[[1, 13], [1, 5]]"
    results = run(shared_tmp_path / "a", *small, "inversion.max_iterations=10").results
    assert results["inverted_rms_misfit_m_per_yr"] < 0.6 * results["uniform_rms_misfit_m_per_yr"]
    for difference in ("rms_difference_K", "mean_basal_difference_K"):
        assert 0 < results[f"P2_5_{difference}"] < results[f"P1_5_{difference}"]
    assert results["P2_5_rms_borehole_misfit_K"] < 5
    assert {"grip.png", "basal.png"} < {path.name for path in (shared_tmp_path / "a").iterdir()}


@pytest.mark.verify
def test_the_study(tmp_path, data):
    results = require_passes(tmp_path, "greenland", data, AS_IN_THE_FIGURES, count=4).results
    require(
        "greenland",
        Check(
            "speed misfit over the best uniform drag's",
            results["inverted_rms_misfit_m_per_yr"] / results["uniform_rms_misfit_m_per_yr"],
            (0, 0.25),
            "our own run with a uniform drag",
            kind="consistency",
            caveat="The drag is fitted to these same speeds.",
        ),
        Check(
            "greatest misfit to GRIP's borehole (K)",
            results["P2_5_max_borehole_misfit_K"],
            (0, 5),
            "Cuzzone et al. (2018), Sect. 4.3: their misfits reach 2 to 5 K",
            kind="published",
            caveat="We take the greatest misfit that the paper reports as a limit.",
        ),
    )
