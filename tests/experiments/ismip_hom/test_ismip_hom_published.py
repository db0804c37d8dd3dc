"""Every experiment at its default resolution, against the participants' whole profiles."""

from itertools import product

import numpy as np
import pytest

from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.framework.runner.runner import prepare, run_case
from support import WORLD, ledger
from support.cases import require

pytestmark = pytest.mark.verify

PERIODIC = list(product("ABCD", (5, 10, 20, 40, 80, 160), ("stokes", "blatter-pattyn")))
SOURCE = "Pattyn et al. (2008)"


def run(folder, *settings):
    run_case(WORLD, *prepare(WORLD, "ismip-hom", settings), folder)
    return np.genfromtxt(folder / "profile.csv", delimiter=",", names=True)["speed"]


def table(shared_data, name):
    return np.genfromtxt(shared_data / f"ismip_hom/{name}_speed.csv", delimiter=",", names=True)


def distance(speed, median, limit):
    misfit = 100 * np.abs(speed - median).max() / median.max()
    return Check("distance from the median (% of its peak)", misfit, 0, SOURCE, limit)


@pytest.mark.parametrize(("experiment", "km", "model"), [*PERIODIC, ("E1", 5, "stokes")])
def test_profile_is_near_the_median(tmp_path, shared_data, experiment, km, model):
    settings = f"experiment={experiment}", f"flow.model={model}", f"length={km}km"
    published = table(shared_data, "E_000" if experiment == "E1" else f"{experiment}_{km:03d}")
    if model == "stokes":
        median, limit = published["fs_median"], 3 if (experiment, km) == ("C", 160) else 2
    else:
        median, limit = published["ho_median"], 3 if km >= 20 else 5
    require(f"ismip-hom {' '.join(settings)}", distance(run(tmp_path, *settings), median, limit))


def test_slip_zone_is_inside_the_stokes_range_where_the_geometry_is_given(tmp_path, shared_data):
    speed = run(tmp_path, "experiment=E2")[::2].round(12)
    published = table(shared_data, "E_001")[::2]
    outside = np.sum((speed < published["fs_min"]) | (speed > published["fs_max"]))
    require("ismip-hom experiment=E2", Check("of 51 points, out of range", outside, 0, SOURCE))


def test_blatter_pattyn_on_arolla_is_converged(tmp_path, shared_data):
    """The median of the five participants zigzags by 3 %, so its distance is only reported."""
    case = "experiment=E1", "flow.model=blatter-pattyn"
    speed = run(tmp_path / "default", *case)
    fine = run(tmp_path / "fine", *case, "mesh.resolution=6.25m", "mesh.layers=16")
    median = table(shared_data, "E_000")["ho_median"]
    ledger.record(f"ismip-hom {' '.join(case)}", [distance(speed, median, 5)])
    assert speed == pytest.approx(fine, abs=1e-3 * fine.max())
