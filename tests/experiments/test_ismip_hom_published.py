"""Every experiment at its default resolution, against the participants' whole profiles."""

from itertools import product

import numpy as np
import pytest

pytestmark = pytest.mark.verify

PERIODIC = list(product("ABCD", (5, 10, 20, 40, 80, 160), ("stokes", "blatter-pattyn")))


def run(run_cli, folder, *settings):
    finished = run_cli("run", "ismip-hom", *settings, "--out", folder)
    assert finished.returncode == 0, finished.stderr
    return np.genfromtxt(folder / "profile.csv", delimiter=",", names=True)["speed"]


def table(shared_data, name):
    return np.genfromtxt(shared_data / f"ismip_hom/{name}_speed.csv", delimiter=",", names=True)


@pytest.mark.parametrize(("experiment", "km", "model"), [*PERIODIC, ("E1", 5, "stokes")])
def test_profile_is_near_the_median(run_cli, tmp_path, shared_data, experiment, km, model):
    settings = f"experiment={experiment}", f"length={km}km", f"flow.model={model}"
    speed = run(run_cli, tmp_path / "run", *settings)
    published = table(shared_data, "E_000" if experiment == "E1" else f"{experiment}_{km:03d}")
    if model == "stokes":
        median, limit = published["fs_median"], 3 if (experiment, km) == ("C", 160) else 2
    else:
        median, limit = published["ho_median"], 3 if km >= 20 else 5
    misfit = 100 * np.abs(speed - median).max() / median.max()
    print(f"\n{experiment} {km} km {model}: {misfit:.2f} % of the peak (limit {limit})")
    assert misfit <= limit


def test_slip_zone_is_inside_the_stokes_range_where_the_geometry_is_given(
    run_cli, tmp_path, shared_data
):
    speed = run(run_cli, tmp_path / "run", "experiment=E2")[::2].round(12)
    published = table(shared_data, "E_001")[::2]
    assert np.all((published["fs_min"] <= speed) & (speed <= published["fs_max"]))


def test_blatter_pattyn_on_arolla_is_converged(run_cli, tmp_path, shared_data):
    """The median of the five participants zigzags by 3 %, so its distance is only reported."""
    case = "experiment=E1", "flow.model=blatter-pattyn"
    speed = run(run_cli, tmp_path / "default", *case)
    fine = run(run_cli, tmp_path / "fine", *case, "mesh.resolution=6.25m", "mesh.layers=16")
    median = table(shared_data, "E_000")["ho_median"]
    print(f"\nE1 blatter-pattyn: {100 * np.abs(speed - median).max() / median.max():.2f} %")
    assert speed == pytest.approx(fine, abs=1e-3 * fine.max())
