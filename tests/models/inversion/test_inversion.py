import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.forms.elements.spaces import columns
from cryofem.models.inversion.controls import Control
from cryofem.models.inversion.objective import Objective
from support.marine import CONSTANTS, sides

pytestmark = pytest.mark.mpi

LENGTH = 40e3
TIGHT = cryofem.SolverOptions(tolerance=1e-11)
MODELS = {
    "ssa": cryofem.ShallowShelf,
    "diva": cryofem.Diva,
    "blatter-pattyn": cryofem.BlatterPattyn,
    "stokes": cryofem.Stokes,
    "stabilised": lambda *a, **k: cryofem.Stokes(*a, element="stabilised", **k),
}


def drag(x):
    return 1e3 * np.exp(np.sin(2 * np.pi * x / LENGTH).prod(axis=0))


def stream(model, dimension, cells, start, **options):
    size = LENGTH / cells
    footprint = (
        cryofem.interval(LENGTH, size, periodic=True)
        if dimension == 1
        else cryofem.rectangle(LENGTH, LENGTH, size, periodic=True)
    )
    mesh = cryofem.ExtrudedMesh(
        footprint,
        2,
        tilt=[-0.005, 0][:dimension],
        surface=lambda x: 2000 - 0.005 * x[0],
        thickness=lambda x: 1000 + 200 * np.cos(2 * np.pi * x[0] / LENGTH),
    )
    field = cryofem.map_field(mesh, start)
    return MODELS[model](mesh, friction=cryofem.LinearFriction(field), **options), field


def speed_of(flow, gap=lambda x: False):
    flow.solve()
    speed = np.linalg.norm(columns(flow.velocity)[:, -1, : behind(flow.mesh).dimension], axis=1)
    return np.where(gap(behind(flow).space.nodes.points.T), np.nan, speed)


@pytest.mark.parametrize(
    ("model", "dimension"),
    [
        *((model, 2) for model in ("ssa", "diva", "blatter-pattyn")),
        *(pytest.param(model, 2, marks=pytest.mark.slow) for model in ("stokes", "stabilised")),
        ("stokes", 1),
    ],
)
def test_the_gradient_passes_a_taylor_test(model, dimension):
    flow, field = stream(model, dimension, 4, drag, solver=TIGHT)
    controls = [Control.of(behind(flow), field)]
    objective = Objective(behind(flow), controls, lambda x: 50 + x[0] / 1e3, [500.0], 0.3)
    vertices = behind(flow.mesh).nodes(1)
    origin = np.log(field.x.array[: vertices.owned])
    direction = np.random.default_rng(1).normal(size=99)[vertices.ids[: vertices.owned]]
    value, gradient = objective(origin)
    slope = flow.mesh.comm.allreduce(gradient @ direction)
    remainders = [
        abs(objective(origin + h * direction)[0] - value - h * slope) for h in (4e-3, 2e-3, 1e-3)
    ]
    orders = -np.diff(np.log2(remainders))
    print(model, dimension, orders)
    assert orders == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize(("model", "dimension"), [("ssa", 2), ("blatter-pattyn", 1), ("stokes", 1)])
def test_a_twin_experiment_recovers_the_drag_across_a_gap(model, dimension):
    truth, known = stream(model, dimension, 12 if dimension == 2 else 24, drag)
    observed = speed_of(truth, lambda x: np.abs(x[0] - 20e3) < 1e3)
    flow, field = stream(model, dimension, 12 if dimension == 2 else 24, 2e3)
    fit = cryofem.invert(flow, field, observed, smoothing=20, tolerance=1e-5, max_iterations=200)
    error = np.abs(behind(flow.mesh).nodes(1).gather(field.x.array / known.x.array) - 1)
    print(model, len(fit.misfits), fit.converged, fit.misfits[-1], error.mean(), error.max())
    assert fit.misfits[-1] < fit.misfits[0] / 300
    assert error.max() < 0.1


def test_the_bounds_hold_and_an_early_end_is_told(caplog):
    observed = speed_of(stream("ssa", 1, 24, drag)[0])
    flow, field = stream("ssa", 1, 24, 1e3)
    fit = cryofem.invert(
        flow, field, observed, bounds=(800, 1500), tolerance=1e-9, max_iterations=2
    )
    values = behind(flow.mesh).nodes(1).gather(field.x.array)
    assert (values.min(), values.max()) == pytest.approx((800, 1500))
    assert not fit.converged
    assert len(fit.misfits) == 3
    assert "short of its tolerance" in caplog.text


def test_the_rate_factor_of_a_shelf_is_recovered():
    def shelf(rate):
        mesh = cryofem.ExtrudedMesh(cryofem.interval(1e5, 5e3), 1, base=-2e3, thickness=300)
        field = cryofem.map_field(mesh, rate)
        walls = sides(1) | {"left": lambda _: [100]}
        return cryofem.ShallowShelf(
            mesh, cryofem.Glen(field), sides=walls, constants=CONSTANTS
        ), field

    truth, known = shelf(lambda x: 1e-17 * (1.5 + np.cos(np.pi * x[0] / 1e5)))
    flow, field = shelf(3e-18)
    fit = cryofem.invert(
        flow, field, speed_of(truth), smoothing=50, tolerance=1e-6, max_iterations=300
    )
    assert field.x.array == pytest.approx(known.x.array, rel=0.05, abs=0)
    assert fit.misfits[-1] < 0.1


def test_what_cannot_be_inverted_is_refused():
    flow, field = stream("ssa", 1, 8, 1e3)
    for arguments, options, message in [
        ((flow, cryofem.map_field(flow.mesh, 1), 5), {}, "that a law of this flow uses"),
        ((flow, 1e3, 5), {}, "must be a map_field"),
        ((flow, field, np.nan), {}, "no value above zero"),
        ((flow, field, -9999), {}, "negative"),
        ((flow, field, 5), {"bounds": (2, 1)}, "rising order"),
        ((cryofem.ShallowIce(flow.mesh), field, 5), {}, "ShallowIce cannot be inverted"),
    ]:
        with pytest.raises(cryofem.InputError, match=message):
            cryofem.invert(*arguments, **options)
