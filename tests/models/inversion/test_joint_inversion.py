"""The friction and the rate factor together, from both components, on a stream with a shelf."""

import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.forms.elements.spaces import columns
from cryofem.models.inversion.controls import Control
from cryofem.models.inversion.misfit import Misfit, Observed
from cryofem.models.inversion.objective import Objective
from support.marine import CONSTANTS

pytestmark = pytest.mark.mpi

LINE, RATE = 31e3, 1e-17


def true_drag(x):
    return 400 * np.exp(0.6 * np.cos(np.pi * x[0] / 30e3) * np.cos(np.pi * x[1] / 20e3))


def true_rate(x):
    softness = 0.4 + 0.4 * np.cos(np.pi * x[1] / 20e3)
    return RATE * np.where(x[0] > LINE, np.exp(softness), 1)


def stream(drag, rate, resolution=5e3, bed=-450, **options):
    """It floats beyond the LINE."""
    mesh = cryofem.ExtrudedMesh(
        cryofem.rectangle(60e3, 20e3, resolution),
        1,
        base=bed,
        thickness=lambda x: np.interp(x[0], [0, LINE, 60e3], [700, 500, 300]),
    )
    fields = cryofem.map_field(mesh, drag), cryofem.map_field(mesh, rate)
    flow = cryofem.ShallowShelf(
        mesh,
        cryofem.Glen(fields[1]),
        friction=cryofem.LinearFriction(fields[0]),
        sides={"left": "free-slip", "front": "free-slip", "back": "no-slip"},
        constants=CONSTANTS,
        **options,
    )
    return flow, fields


def velocity_of(flow):
    flow.solve()
    return tuple(columns(flow.velocity)[:, -1].T.copy())


def whole(flow, values):
    return behind(flow.mesh).nodes(1).gather(values)


@pytest.mark.parametrize("free_on", ["shelves", pytest.param("everywhere", marks=pytest.mark.slow)])
def test_the_gradient_by_each_field_and_by_both_passes_a_taylor_test(free_on):
    flow, (drag, rate) = stream(
        true_drag, true_rate, 10e3, solver=cryofem.SolverOptions(tolerance=1e-11)
    )
    inner, vertices = behind(flow), behind(flow.mesh).nodes(1)
    observed = Observed(
        (lambda x: 20 + x[0] / 200, lambda x: np.where(x[0] == 20e3, np.nan, x[1] / 1e3)),
        (lambda x: 30 + x[0] / 1e3, 15.0),
    )
    controls = [Control.of(inner, drag), Control.of(inner, rate, free_on)]
    objective = Objective(inner, controls, observed, [5e3, 9e3], 0.3)
    origin = np.log([field.x.array[: vertices.owned] for field in (drag, rate)]).ravel()
    noise = np.random.default_rng(1).normal(size=(2, 99))[:, vertices.ids[: vertices.owned]]
    noise[1] *= controls[1].is_free[: vertices.owned]
    value, gradient = objective(origin)
    for shares in ([1, 0], [0, 1], [1, 1]):
        direction = (noise * np.array(shares)[:, None]).ravel()
        slope = flow.mesh.comm.allreduce(gradient @ direction)
        remainders = [
            abs(objective(origin + h * direction)[0] - value - h * slope)
            for h in (4e-3, 2e-3, 1e-3)
        ]
        orders = -np.diff(np.log2(remainders))
        print(free_on, shares, orders)
        assert orders == pytest.approx(2, abs=0.03)


@pytest.mark.slow
def test_a_marine_twin_recovers_both_hidden_fields():
    observed = velocity_of(stream(true_drag, true_rate)[0])
    flow, (drag, rate) = stream(700.0, RATE)
    fit = cryofem.invert(
        flow, [drag, rate], observed, smoothing=300, tolerance=1e-5, max_iterations=150
    )
    x = whole(flow, behind(flow.mesh).nodes(1).points).T
    is_afloat = x[0] > LINE
    of_drag = np.abs(whole(flow, drag.x.array) / true_drag(x) - 1)[~is_afloat]
    of_rate = np.abs(whole(flow, rate.x.array) / true_rate(x) - 1)[is_afloat]
    print(len(fit.misfits), fit.misfits[0], fit.misfits[-1])
    print(of_drag.mean(), of_drag.max(), of_rate.mean(), of_rate.max())
    assert fit.misfits[-1] < fit.misfits[0] / 100
    assert of_drag.mean() < 0.05
    assert of_rate.mean() < 0.05
    assert np.all(whole(flow, rate.x.array)[~is_afloat] == RATE)


def test_each_field_has_its_own_bounds_and_place():
    observed = velocity_of(stream(true_drag, true_rate)[0])
    flow, (drag, rate) = stream(700.0, RATE)
    limits = [(650, 750), (0.9 * RATE, 1.1 * RATE)]
    cryofem.invert(
        flow, [drag, rate], observed, free_on="everywhere", bounds=limits, max_iterations=4
    )
    is_grounded = whole(flow, behind(flow.mesh).nodes(1).points)[:, 0] < LINE
    assert whole(flow, drag.x.array).min() == pytest.approx(650)
    assert whole(flow, rate.x.array)[is_grounded].max() / RATE == pytest.approx(1.1)


def test_errors_weigh_each_component():
    flow, _ = stream(true_drag, true_rate)
    u, v = velocity_of(flow)

    def misfit(values, error=None):
        return Misfit(behind(flow), Observed(values, error), 0)

    assert misfit((u + 6, v - 8), 2)()[0] == pytest.approx((9 + 16) / 2)
    assert misfit((u + 6, v - 8), (3, 8)).chi_squared == pytest.approx((4 + 1) / 2)
    assert misfit((u + 6, v - 8)).root_mean_square == pytest.approx(10)
    assert misfit(np.hypot(u, v) + 6, 3).chi_squared == pytest.approx(4, rel=1e-3)
    without_shelf = misfit((u + 6, v + 1e3 * _is_afloat(flow)), _gap_afloat)
    assert without_shelf.chi_squared == pytest.approx(36 / 2)


def test_zeros_that_may_be_gaps_are_told(caplog):
    flow, fields = stream(true_drag, true_rate)
    u, v = velocity_of(flow)
    cryofem.invert(flow, fields, (u, v), max_iterations=1)
    assert "exactly zero" not in caplog.text
    is_kept = behind(flow.mesh).nodes(1).points[:, 0] != 50e3
    cryofem.invert(flow, fields, (u * is_kept, v * is_kept), max_iterations=1)
    assert "exactly zero at 3 nodes" in caplog.text


def _is_afloat(flow):
    return behind(flow.mesh).nodes(1).points[:, 0] > LINE


def _gap_afloat(x):
    return np.where(x[0] > LINE, np.nan, 1.0)


def test_what_cannot_be_fitted_together_is_refused():
    flow, (drag, rate) = stream(700.0, RATE)
    for fields, observed, options, message in [
        ([drag, drag], 5, {}, "each of them once"),
        ([], 5, {}, "one or more"),
        ([drag, rate], (5,), {}, "one component for each"),
        ([drag, rate], (5, 0), {"error": 0}, "error must be positive"),
        ([drag, rate], 5, {"error": (1, 1)}, "error has components"),
        ([drag, rate], (5, 0), {"smoothing": [1, 2, 3]}, "3 entries for 2 fields"),
        ([drag, rate], (5, 0), {"free_on": "land"}, "free_on must be"),
    ]:
        with pytest.raises(cryofem.InputError, match=message):
            cryofem.invert(flow, fields, observed, **options)
    with pytest.raises(cryofem.InputError, match="no shelves to fit"):
        cryofem.invert(*stream(700.0, RATE, bed=0), (5, 0))
