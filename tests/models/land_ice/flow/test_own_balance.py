"""A stress balance with a user's equations."""

import numpy as np
import pytest

import cryofem
from support import marine
from support.examples import SoftInShear

pytestmark = pytest.mark.mpi


def slab():
    footprint = cryofem.interval(20e3, 5e3, periodic=True)
    return cryofem.ExtrudedMesh(
        footprint, 8, tilt=[-0.002], surface=lambda x: -0.002 * x[0], thickness=1000
    )


def test_soft_ice_follows_the_exact_slab_through_time():
    flow = cryofem.StressBalance(slab(), SoftInShear(5), degrees=(1, 2))
    sheet = cryofem.IceSheet(flow, mass_balance=10.0)
    cryofem.Simulation(sheet, step=10).run(50)
    flow.solve()
    exact = 5 * 2e-16 / 4 * (910 * 9.81 * 0.002) ** 3 * 1500**4
    assert flow.max_surface_speed == pytest.approx(exact, rel=1e-3)
    assert sheet.diagnostics()["mass_budget_error"] < 1e-14


def test_a_floating_balance_of_the_usual_stresses_is_the_shallow_shelf():
    def own(mesh, **options):
        return cryofem.StressBalance(
            mesh, cryofem.Momentum(), degrees=(1, 0), floating=True, **options
        )

    ours, theirs = (
        marine.evolve(marine.stream(model, sides={"left": 200}), 2, 1)
        for model in (own, cryofem.ShallowShelf)
    )
    assert np.array_equal(ours.state["thickness"], theirs.state["thickness"])


@pytest.mark.parametrize(
    ("momentum", "options", "words"),
    [
        (SoftInShear, {}, "instance"),
        (cryofem.Momentum(), {"degrees": (1, 0)}, "friction law"),
        (cryofem.Momentum(), {"degrees": (1, -1)}, "whole number"),
    ],
)
def test_what_cannot_work_is_refused(momentum, options, words):
    with pytest.raises(cryofem.InputError, match=words):
        cryofem.StressBalance(slab(), momentum, **options)
