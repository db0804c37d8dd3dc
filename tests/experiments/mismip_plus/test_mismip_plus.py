from mpi4py import MPI
import numpy as np
import pytest

from cryofem import InputError
from cryofem.experiments.framework.runner.runner import prepare
from cryofem.experiments.mismip_plus import case, published, setup
from support.cases import run

SMALL = "mesh.resolution=20km", "friction=weertman", "time.tolerance=0.01", "time.frames=0"
LINE, AREA, VOLUME = published.QUANTITIES


@pytest.fixture(autouse=True)
def _drawing_only_the_figure_of_several_experiments(monkeypatch):
    save = case.save_figure

    def save_if_several(comm, path, size, draw):
        if len(draw.keywords.get("series", ())) > 1:
            save(comm, path, size, draw)

    monkeypatch.setattr(case, "save_figure", save_if_several)


def test_the_bed_and_the_melt_are_the_protocols():
    x = np.array([[0, 300e3, 300e3, 640e3], [40e3, 40e3, 16e3, 40e3]])
    assert setup.bed(x) == pytest.approx([-150, -585.46, -335.46, -720], abs=0.01)
    under = np.array([[640e3] * 3, [40e3] * 3, [-50, -645, -720]])
    assert setup.deep_melt(under, 2e3) == pytest.approx([0, 109 * np.tanh(1), 0])
    assert setup.outer_melt(np.array([[478e3, 480e3, 482e3]]), 2e3).tolist() == [0, 50, 100]


def test_each_law_is_held_against_its_like_in_the_years_that_a_run_reaches():
    rows = [{"time_yr": 7 + t, LINE: 380, AREA: 4000, VOLUME: 2000} for t in (0, 100, 150)]
    verdicts = {
        law: [c.verdict for c in published.experiment_checks("Ice1ra", rows, law, binding=True)]
        for law in ("schoof", "weertman")
    }
    assert verdicts == {"schoof": ["pass"] * 3, "weertman": ["fail", "outside", "pass"]}


@pytest.mark.mpi
@pytest.mark.slow
def test_experiments_share_a_spin_up_and_restart(shared_tmp_path):
    both, alone = shared_tmp_path / "both", shared_tmp_path / "alone"
    settings = *SMALL, "time.step=25yr"
    listed = run(both, "mismip-plus", *settings, "spin_up=3000", 'experiment=["Ice0","Ice1ra"]')
    results = listed.results
    assert [check.binding for check in listed.checks] == [False] * 10
    assert results[f"Ice1ra_{VOLUME}"] > results[f"Ice0_{VOLUME}"]
    assert 0.01 < results["spin_up_thickness_rate_m_per_yr"] < setup.ACCUMULATION
    assert (both / "report.png").exists()

    start = f"initial={both / 'steady'}", "experiment=Ice1ra"
    melted = run(alone, "mismip-plus", *settings, *start, "time.duration=100").results
    ended = run(alone, "mismip-plus", "time.duration=200", restart=True)
    assert ended.results["basal_melt_km3"] == melted["basal_melt_km3"] > 0
    assert ended.results["initial_grounding_line_km"] == results["initial_grounding_line_km"]
    for name in published.QUANTITIES:
        assert ended.results[name] == pytest.approx(results[f"Ice1ra_{name}"], rel=1e-4)
    first, last = (ended.timeseries[i]["grounded_area_km2"] for i in (0, -1))
    assert ended.results[AREA] == pytest.approx(2 * (first - last))

    written = (both / "steady" / "checkpoint.nc").stat().st_mtime_ns
    assert run(both, "mismip-plus", restart=True).results == results
    assert (both / "steady" / "checkpoint.nc").stat().st_mtime_ns == written


@pytest.mark.slow
def test_ice2_melts_the_outer_shelf_away(tmp_path):
    settings = "spin_up=3000", "experiment=Ice2r", "time.duration=10", "mass.cut_melt=partial"
    results = run(tmp_path, "mismip-plus", *SMALL, *settings).results
    assert results["area_km2"] < 540 * 40
    assert results["mass_budget_error"] < 1e-8


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["spin_up=0"], "needs an initial run"),
        (["experiment=[]"], "at least one"),
        (['experiment=["Ice0","Ice0"]'], "none twice"),
        (["experiment=Ice0", "mass.cut_melt=full"], "has no melt"),
        (["experiment=steady", "spin_up=5", "time.duration=6"], "give only time.duration"),
        (["flow.model=sia"], "has no floating ice"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        prepare(MPI.COMM_WORLD, "mismip-plus", settings)


def test_a_run_does_not_replace_its_own_start(tmp_path):
    (tmp_path / "steady").mkdir()
    (tmp_path / "steady" / "checkpoint.nc").touch()
    with pytest.raises(InputError, match="would replace"):
        run(tmp_path, "mismip-plus", *SMALL, f"initial={tmp_path / 'steady'}", "spin_up=10")


@pytest.mark.verify
@pytest.mark.parametrize("friction", ["weertman", "tsai", "schoof"])
@pytest.mark.parametrize("model", ["ssa", "diva"])
def test_mismip_plus(tmp_path, model, friction):
    settings = (
        f"flow.model={model}",
        f"friction={friction}",
        'experiment=["Ice1ra","Ice1rr","Ice2ra","Ice2rr"]',
    )
    checks = run(tmp_path, "mismip-plus", *settings).checks
    binding = [check.verdict for check in checks if check.binding]
    assert binding == ["pass"] * (14 if friction == "weertman" else 22)
