"""A solve that goes wrong stops early, and says where."""

import logging

import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.solvers.newton import Newton

pytestmark = pytest.mark.mpi


def spiked(model, height, **options):
    mesh = cryofem.ExtrudedMesh(
        cryofem.rectangle(8e3, 6e3, 1e3),
        2,
        base=500,
        thickness=lambda x: 100 + height * (np.hypot(x[0] - 5e3, x[1] - 2e3) < 1),
    )
    options.setdefault("friction", cryofem.LinearFriction(1e3))
    return model(mesh, sides="no-slip", **options)


NEAR_THE_SPIKE = r"at x = [456]000 m, y = [123]000 m \(grounded ice \d+ m thick; bed at 500 m"


@pytest.mark.parametrize("model", [cryofem.ShallowIce, cryofem.BlatterPattyn, cryofem.ShallowShelf])
def test_a_speed_that_no_ice_can_have_is_refused_with_its_place(model):
    flow = spiked(model, 9e3, flow_law=cryofem.Glen(1e-12), friction=cryofem.LinearFriction(10))
    with pytest.raises(cryofem.SolverError, match=NEAR_THE_SPIKE):
        flow.solve()
    assert flow.max_surface_speed == 0


def test_a_speed_beyond_any_glacier_is_told_once(caplog):
    flow = spiked(cryofem.ShallowIce, 650)
    for _ in range(2):
        flow.solve()
    assert 5e4 < flow.max_surface_speed < 1e6
    assert caplog.text.count("faster than any glacier") == 1


def test_a_solve_that_does_not_converge_names_the_place():
    flow = spiked(cryofem.Stokes, 300, solver=cryofem.SolverOptions(max_iterations=2))
    with pytest.raises(cryofem.SolverError, match=f"did not converge.*worst {NEAR_THE_SPIKE}"):
        flow.solve()


def test_newtons_method_gives_up_on_steps_that_keep_growing(caplog):
    """Without its line search, it overshoots a cube root further at every step."""

    flow = behind(spiked(cryofem.ShallowShelf, 1))
    for argument in (flow.equations._rate, flow.equations._speed):
        argument.damped = argument.exact
    flow.solve()
    flow.velocity.x.array[:] *= 10
    caplog.clear()
    with (
        caplog.at_level(logging.INFO, "cryofem"),
        pytest.raises(cryofem.SolverError, match="diverges"),
    ):
        flow.iterate(Newton(flow.problem(), flow.options, has_energy=False), logging.INFO)
    assert caplog.text.count("change") <= 15
