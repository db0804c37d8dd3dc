import json

import numpy as np
import pytest
import xarray

from cryofem.experiments.ismip_hom.published import ensemble, speed_checks
from cryofem.experiments.ismip_hom.settings import Settings


def run(run_cli, folder, *settings, ranks=1):
    finished = run_cli("run", "ismip-hom", *settings, "--out", folder, ranks=ranks)
    assert finished.returncode == 0, finished.stderr
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(
    ("experiment", "model", "ranks"),
    [("A", "stokes", 2), ("D", "stokes", 1), ("E1", "blatter-pattyn", 2), ("E2", "stokes", 1)],
)
def test_default_runs_pass_their_published_check(run_cli, tmp_path, experiment, model, ranks):
    folder = tmp_path / "run"
    summary = run(run_cli, folder, f"experiment={experiment}", f"flow.model={model}", ranks=ranks)
    (check,) = summary["checks"]
    assert (check["binding"], check["verdict"]) == (True, "pass")
    profile = np.genfromtxt(folder / "profile.csv", delimiter=",", names=True)
    assert profile["x_hat"] == pytest.approx(np.linspace(0, 1, 101))
    peak = summary["results"]["max_surface_speed_m_per_yr"]
    assert profile["speed"].max() == pytest.approx(peak, rel=2e-3)
    with xarray.open_dataset(folder / "fields.nc") as fields:
        assert float(fields.surface_speed.max()) == pytest.approx(peak)
        assert (fields.surface - fields.base).values == pytest.approx(fields.thickness.values)
    assert (folder / "report.png").stat().st_size > 10_000


@pytest.mark.parametrize(("model", "code"), [("stokes", "cry1"), ("blatter-pattyn", "cry2")])
def test_the_official_file_balances_gravity(run_cli, tmp_path, model, code):
    settings = "experiment=C", "length=40km", "mesh.resolution=2.5km", f"flow.model={model}"
    summary = run(run_cli, tmp_path / "run", *settings)
    assert not summary["checks"][0]["binding"]
    x, y, u, _, _, sliding, _, shear, cross_shear, excess = np.loadtxt(
        tmp_path / f"run/{code}c040.txt", unpack=True
    )
    once = (x < 1) & (y < 1)
    driving_stress = 910 * 9.81 * np.tan(np.radians(0.1))
    drag = (1 + np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y)) * sliding
    assert drag[once].mean() == pytest.approx(driving_stress, rel=0.005)
    assert shear[once].mean() == pytest.approx(driving_stress, rel=0.03)
    assert abs(cross_shear[once].mean()) < 0.1
    assert u.mean() > sliding.mean()
    # Ice speeds up, so is stretched and under less pressure, on entering the slippery patch.
    assert excess[(x == 0.5) & (y == 0.25)] < -10


def test_only_the_published_set_up_is_checked():
    assert ensemble(Settings(length=30e3)) is None
    assert ensemble(Settings(flow={"rate_factor": 2e-16})) is None
    x_hat = np.linspace(0, 1, 21)
    too_fast = 1.05 * ensemble(Settings()).median
    assert speed_checks(Settings(), x_hat, too_fast)[0].verdict == "fail"
    assert speed_checks(Settings(mesh={"layers": 2}), x_hat, too_fast)[0].verdict == "outside"


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("settings", "status", "message"),
    [
        (["mesh.layer=4"], 2, "mesh.layers"),
        (["length=80kg"], 2, "length"),
        (["experiment=E1", "length=80km"], 2, "always 5 km"),
        (["flow.glen_exponent=4"], 2, "rate_factor"),
        (["mesh.resolution=10m"], 2, "GB of memory"),
        (["experiment=B", "solver.petsc.snes_max_it=3"], 2, "snes_max_it"),
        (["experiment=B", "solver.max_iterations=1"], 1, "allow more iterations"),
    ],
)
def test_failures_give_one_message(run_cli, tmp_path, settings, status, message, ranks):
    finished = run_cli("run", "ismip-hom", *settings, "--out", "run", ranks=ranks)
    assert finished.returncode == status
    assert finished.stderr.count("cryofem: error") == 1
    assert message in finished.stderr
    assert "Traceback" not in finished.stderr
    assert (tmp_path / "run" / "fields.nc").exists() == (status == 1)
