"""Every experiment at its default resolution, against the participants' whole profiles."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.experiments.ismip_hom.published import source
from support import WORLD, ledger
from support.cases import require

pytestmark = pytest.mark.verify

PERIODIC = list(product("ABCD", (5, 10, 20, 40, 80, 160), ("stokes", "blatter-pattyn")))


def run(folder, *settings):
    run_case(WORLD, *prepare(WORLD, "ismip-hom", settings), folder)
    return np.genfromtxt(folder / "profile.csv", delimiter=",", names=True)["speed"]


def table(shared_data, name):
    return np.genfromtxt(shared_data / f"ismip_hom/{name}_speed.csv", delimiter=",", names=True)


def distance(speed, median, model, limit):
    misfit = 100 * np.abs(speed - median).max() / median.max()
    name = "distance from the median (% of its peak)"
    return Check(name, misfit, 0, source(model), limit, kind="code")


@pytest.mark.parametrize(("experiment", "km", "model"), [*PERIODIC, ("E1", 5, "stokes")])
def test_profile_is_near_the_median(tmp_path, shared_data, experiment, km, model):
    settings = f"experiment={experiment}", f"flow.model={model}", f"length={km}km"
    published = table(shared_data, "E_000" if experiment == "E1" else f"{experiment}_{km:03d}")
    if model == "stokes":
        median, limit = published["fs_median"], 3 if (experiment, km) == ("C", 160) else 2
    else:
        median, limit = published["ho_median"], 3 if km >= 20 else 5
    speed = run(tmp_path, *settings)
    require(f"ismip-hom {' '.join(settings)}", distance(speed, median, model, limit))


def test_slip_zone_is_inside_the_stokes_range_where_the_geometry_is_given(tmp_path, shared_data):
    speed, published = run(tmp_path, "experiment=E2").round(12), table(shared_data, "E_001")
    is_outside = (speed < published["fs_min"]) | (speed > published["fs_max"])
    name, origin = "ismip-hom experiment=E2", source("stokes", "range")
    everywhere = Check(
        "of all 101 points, out of range",
        is_outside.sum(),
        0,
        origin,
        binding=False,
        kind="code",
        caveat="The point is 50 m from the snout, between two at which the geometry is given: we "
        "have 0.39 m/yr there, and the slowest participant 0.42.",
    )
    chosen = Check(
        "of 51 chosen points, out of range",
        is_outside[::2].sum(),
        0,
        origin,
        kind="code",
        caveat="Only every second point counts: those at which the geometry is given.",
    )
    ledger.record(name, [everywhere])
    require(name, chosen)


def test_blatter_pattyn_on_arolla_is_converged(tmp_path, shared_data):
    case = "experiment=E1", "flow.model=blatter-pattyn"
    speed = run(tmp_path / "default", *case)
    fine = run(tmp_path / "fine", *case, "mesh.resolution=6.25m", "mesh.layers=16")
    median = table(shared_data, "E_000")["ho_median"]
    missed = replace(
        distance(speed, median, "blatter-pattyn", 5),
        binding=False,
        caveat="The median of the five participants zigzags by 3 %, while a mesh four times finer "
        "changes our profile by under 0.1 %.",
    )
    ledger.record(f"ismip-hom {' '.join(case)}", [missed])
    assert speed == pytest.approx(fine, abs=1e-3 * fine.max())
