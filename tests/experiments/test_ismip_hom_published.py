"""Every experiment at its default resolution, against the participants' whole profiles."""

import numpy as np
import pytest

pytestmark = pytest.mark.verify

PERIODIC = [(experiment, km) for experiment in "ABCD" for km in (5, 10, 20, 40, 80, 160)]


def run(run_cli, folder, *settings):
    finished = run_cli("run", "ismip-hom", *settings, "--out", folder)
    assert finished.returncode == 0, finished.stderr
    return np.genfromtxt(folder / "profile.csv", delimiter=",", names=True)["speed"]


def table(shared_data, name):
    return np.genfromtxt(shared_data / f"ismip_hom/{name}_speed.csv", delimiter=",", names=True)


@pytest.mark.parametrize("model", ["stokes", "blatter-pattyn"])
@pytest.mark.parametrize(("experiment", "km"), [*PERIODIC, ("E1", 5)])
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


def test_slip_zone_is_inside_the_stokes_range(run_cli, tmp_path, shared_data):
    speed = run(run_cli, tmp_path / "run", "experiment=E2")
    published = table(shared_data, "E_001")
    outside = np.maximum(published["fs_min"] - speed, speed - published["fs_max"])
    print(
        f"\nE2: peak {speed.max():.1f} m/yr; outside at {np.flatnonzero(outside > 0)}",
        outside.max(),
    )
    assert np.all(outside <= 0)
