"""A user's term in the sea ice's momentum."""

import logging

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.optimize import fsolve

import cryofem
from cryofem.base.fronts import behind
from cryofem.base.parallel import on_root
from cryofem.kernels.seaice.mevp import Mevp
from support import WORLD
from support.cases import run
from support.floes import box, stormy

pytestmark = pytest.mark.mpi
slow = pytest.mark.slow
both_paths = pytest.mark.parametrize("reference", [False, True])
LINEAR = {"velocity_degree": 1, "tracer_degree": 1}
SMALL_PLANET = "+proj=stere +lat_0=90 +R=600000"
WIND, OCEAN = np.array([8.0, -3.0]), np.array([0.02, 0.05])
AIR = 1.2e-3 * 1.3 * np.hypot(*WIND) * WIND


@pytest.fixture
def notices(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("cryofem"), "propagate", True)
    return lambda: [r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING]


def floe(term, reference=False, *, grid=None, subcycles=10, beta=0, ocean=OCEAN, **options):
    """Uniform ice without strength, of 1800 kg/m², on a distorted torus."""
    ice = cryofem.SeaIce(
        grid or box(periodic=True),
        thickness=2.0,
        concentration=0.9,
        wind=WIND,
        ocean=ocean,
        rheology=cryofem.ViscousPlastic(strength_per_thickness=0),
        solver=cryofem.MevpOptions(subcycles=subcycles, beta=beta, reference=reference),
        extra_terms=term,
        **LINEAR | options,
    )
    return cryofem.Simulation(ice, step=1800)


def velocities(simulation, duration):
    """At this rank's nodes, as rows."""
    simulation.run(duration)
    return behind(simulation.model).store.velocity.reshape(2, -1).T


def is_tuned(simulation):
    return isinstance(behind(simulation.model).store.mevp, Mevp)


def force_and_drag(force, drag):
    """In Pa per metre of ice, and in Pa s/m on the ice-covered share."""

    def term(u, v, measures, state):
        f, c = (fem.Constant(u.function_space.mesh, np.array(n, float)) for n in (force, drag))
        pull = -state.field("thickness") * ufl.dot(f, v) * measures.area
        return pull + state.field("concentration") * ufl.dot(c * u, v) * measures.area

    return term


@both_paths
@pytest.mark.parametrize(
    ("force", "drag"),
    [
        ((0.03, 0.02), np.zeros((2, 2))),
        ((0, 0), 0.7 * np.eye(2)),
        ((0.03, 0.02), [[1e6, 0.2], [-0.2, 0]]),
    ],
)
def test_a_force_and_a_drag_have_their_exact_effect(reference, force, drag, notices):
    def balance(v):
        slip = OCEAN - v
        usual = 0.9 * (AIR + 5.5e-3 * 1026 * np.hypot(*slip) * slip)
        turning = 1800 * 1.46e-4 * np.array([-slip[1], slip[0]])
        return usual + turning + 2 * np.array(force) - 0.9 * np.array(drag) @ v

    term = force_and_drag(force, drag)
    first = floe(term, reference, subcycles=1, ocean=(0, 0))  # from rest: one implicit step
    exact = np.linalg.solve(np.eye(2) + 0.9 * np.array(drag), 0.9 * AIR + 2 * np.array(force))
    assert np.abs(velocities(first, 1800) - exact).max() < 1e-12

    drifting = floe(term, reference, subcycles=6)
    free_drift = fsolve(balance, [0.1, 0.0], xtol=1e-12)
    assert np.abs(velocities(drifting, 80 * 1800) - free_drift).max() < 1e-9
    assert is_tuned(drifting) != reference
    assert not notices()


@pytest.mark.parametrize("reference", [False, pytest.param(True, marks=slow)])
def test_ice_on_a_shoal_creeps_at_its_exact_speed(reference):
    """The drag levels off at 11.25 Pa, 90 times the wind's stress."""

    class Shoal(cryofem.Process):
        def declare(self, state):
            state.add("grip", 0, units="Pa", meaning="the greatest stress on the bed")

        def advance(self, state, time, step):
            state["grip"] = 11.25

    def seabed(u, v, measures):
        drag = simulation.model.state.field("grip") / (ufl.sqrt(ufl.dot(u, u)) + 5e-5)
        return drag * ufl.dot(u, v) * measures.area

    calm = cryofem.SeaIceConstants(water_drag=0, coriolis=0)
    simulation = floe(seabed, reference, constants=calm, processes=[Shoal()])
    assert np.abs(velocities(simulation, 1800) - 0.9 * AIR).max() < 1e-12
    creep = 5e-5 * 0.9 * AIR / (11.25 - 0.9 * np.hypot(*AIR))
    assert np.abs(velocities(simulation, 5 * 1800) / creep - 1).max() < 1e-9
    assert is_tuned(simulation) != reference


def test_a_constant_may_change_between_steps():
    grid = box(periodic=True)
    push = fem.Constant(grid.domain, 0.0)
    calm = cryofem.SeaIceConstants(air_drag=0, water_drag=0, coriolis=0)
    simulation = floe(lambda u, v, m: -push * v[1] * m.area, grid=grid, constants=calm)
    assert not velocities(simulation, 1800).any()
    push.value = 0.25
    assert np.abs(velocities(simulation, 3600) - [0, 0.25]).max() < 1e-13
    assert is_tuned(simulation)


@pytest.mark.parametrize(
    ("grid", "degrees"),
    [
        pytest.param({"periodic": True}, {}, marks=slow),
        ({"crs": SMALL_PLANET, "land": np.eye(7, 6)}, LINEAR),
    ],
)
def test_the_paths_agree_with_terms_that_vary(grid, degrees):
    def term(u, v, measures, state):
        x, thickness = ufl.SpatialCoordinate(u.function_space.mesh), state.field("thickness")
        slope = 2e4 * measures.scale * ufl.dot(ufl.grad(thickness), v)
        keels = thickness * x[0] / 1e5 * ufl.sqrt(ufl.dot(u, u)) * ufl.dot(u, v)
        return slope * measures.area + keels * measures.area

    def storm(reference, term):
        solver = cryofem.MevpOptions(subcycles=12, alpha=500, beta=500, reference=reference)
        ice = stormy(box(**grid), solver=solver, extra_terms=term, **degrees)
        simulation = cryofem.Simulation(ice, step=3600)
        simulation.run(4 * 3600)
        assert is_tuned(simulation) != reference
        return np.nan_to_num([ice.cell_means(f"velocity_{axis}") for axis in "xy"])

    tuned = storm(False, term)
    assert np.abs(tuned - storm(True, term)).max() < 1e-12
    assert np.abs(tuned - storm(False, None)).max() > 1e-4


@slow
def test_a_force_is_per_true_area_on_a_map():
    grid = box(crs=SMALL_PLANET)
    calm = cryofem.SeaIceConstants(air_drag=0, water_drag=0, coriolis=0)
    simulation = floe(force_and_drag((0.05, 0), np.eye(2)), grid=grid, constants=calm)
    is_free = behind(simulation.model).store.nodes.is_free.ravel()
    assert np.abs(velocities(simulation, 1800)[is_free] - [0.1 / 1.9, 0]).max() < 1e-13


def channel(viscosity, **options):
    """Between walls 100 km apart, with a term that makes the flow a parabola."""

    def syrup(u, v, measures):
        stickiness = fem.Constant(u.function_space.mesh, viscosity)
        return stickiness * ufl.inner(ufl.grad(u), ufl.grad(v)) * measures.area

    grid = cryofem.SeaIceGrid([0, 5e4, 1e5], np.linspace(0, 1e5, 5), periodic="x")
    calm = cryofem.SeaIceConstants(water_drag=0, coriolis=0)
    return floe(syrup, grid=grid, constants=calm, **options)


@pytest.mark.parametrize(("viscosity", "is_stiff"), [(5e8, False), (1e14, True)])
def test_a_term_with_derivatives_runs_on_the_reference_path(viscosity, is_stiff, notices):
    """The ice starts at rest and the first step moves none, so that step has an exact answer."""
    simulation = channel(viscosity, subcycles=250, beta=6)
    y = behind(simulation.model).store.nodes.points[1].ravel()
    second_difference = (2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)) / 25e3**2
    profile = np.linalg.solve(np.eye(3) + viscosity * second_difference, np.ones(3))
    exact = np.outer(np.interp(y, np.linspace(0, 1e5, 5), [0, *profile, 0]), 0.9 * AIR)
    assert np.abs(velocities(simulation, 1800) - exact).max() < 1e-8 * np.abs(exact).max(initial=0)
    simulation.run(3600)
    fallback, *others = notices()
    assert "syrup" in fallback
    assert "reference path, since it depends on the velocity and has a derivative" in fallback
    assert ["syrup is stiff" in notice for notice in others] == [True] * is_stiff


@slow
def test_a_drag_with_a_field_of_ones_own_runs_on_the_reference_path(notices):
    grid = box(periodic=True)
    own = fem.Function(fem.functionspace(grid.domain, ("DG", 0)))
    own.x.array[:] = 3.0
    calm = cryofem.SeaIceConstants(water_drag=0, coriolis=0)
    simulation = floe(
        lambda u, v, m: own * ufl.dot(u, v) * m.area,
        grid=grid,
        constants=calm,
        subcycles=40,
        beta=4,
    )
    assert np.abs(velocities(simulation, 1800) - 0.9 * AIR / 4).max() < 1e-12
    (notice,) = notices()
    assert "a field that is not from state.field" in notice


@pytest.mark.parametrize("drag", [-1e6 * np.eye(2), np.full((2, 2), np.nan)])
def test_a_term_that_blows_up_is_named(drag):
    with pytest.raises(cryofem.SolverError, match="the term term is finite"):
        floe(force_and_drag((0, 0), drag), beta=5).run(1800)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (3.0, "must be a function"),
        (lambda u, v: 0, "must take the unknown"),
        (lambda u, v, m: ufl.dot(u, v), "must return a UFL form"),
        (lambda u, v, m: ufl.dot(u, u) * m.area, "linear in v"),
        (lambda u, v, m: ufl.dot(v, v) * m.area, "linear in v"),
        (lambda u, v, m: (v[0] + 1) * m.area, "linear in v"),
        (lambda u, v, m: v[0] * m.area + u[0] * m.area, "linear in v"),
        (lambda u, v, m: ufl.TrialFunction(u.function_space)[0] * v[0] * m.area, "linear in v"),
        (lambda u, v, m: v[0] * ufl.ds, "no edges"),
        (lambda u, v, m: v[0] * m.area(degree=4), "rule of its own"),
    ],
)
def test_what_is_no_term_is_refused_at_once(term, message):
    with pytest.raises(cryofem.InputError, match=f"extra_terms.*{message}"):
        floe(term)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda u, v, m: v[0] * m.volume, "Use measures.area"),
        (lambda u, v, m, state: state.field("depth") * v[0] * m.area, "no field 'depth'"),
        (
            lambda u, v, m: (
                fem.Constant(box(comm=u.function_space.mesh.comm).domain, 1.0) * v[0] * m.area
            ),
            "grid's domain",
        ),
    ],
)
def test_what_a_term_still_lacks_at_the_first_step_is_refused(term, message):
    simulation = floe(term)
    for _ in range(2):
        with pytest.raises(cryofem.InputError, match=f"extra_terms.*{message}"):
            simulation.run(1800)


@pytest.mark.skipif(WORLD.size == 1, reason="one rank cannot differ")
def test_a_term_must_be_the_same_on_all_ranks():
    simulation = floe(lambda u, v, m: (2 + WORLD.rank) * v[0] * m.area, subcycles=1)
    with pytest.raises(cryofem.InputError, match="same form on every rank"):
        simulation.run(1800)


def test_the_state_of_another_model_is_refused():
    grid = box()
    thickness = floe(None, grid=grid).model.state.field("thickness")
    with pytest.raises(cryofem.InputError, match="another model"):
        floe(lambda u, v, m: thickness * v[0] * m.area, grid=grid).run(1800)


PLUGINS = """
def push(u, v, measures, state, pascals=0.01):
    return -pascals * state.field("thickness") * v[0] * measures.area

def make(pascals):
    return lambda u, v, measures, state: push(u, v, measures, state, pascals)
"""


@pytest.mark.parametrize("name", ["push", "make"])
def test_a_case_takes_a_term_and_keeps_it_at_a_restart(undrawn, name):
    on_root(WORLD, lambda: (undrawn / "terms.py").write_text(PLUGINS))
    sea = "mesh.x=[0, 6e4]", "mesh.y=[0, 5e4]", "mesh.resolution=1e4", "mesh.periodic=true"
    ice = "inputs.thickness=1", "inputs.concentration=1", "rheology.strength_per_thickness=0"
    calm = "physics.water_drag=0", "physics.coriolis=0", "solver.beta=0", "time.frames=0"
    term = f'extra_terms={{file="{undrawn}/terms.py", name="{name}", arguments={{pascals=0.09}}}}'
    run(undrawn / "out", "seaice", *sea, *ice, *calm, term, "time.duration=120")
    results = run(undrawn / "out", "seaice", "time.duration=360", restart=True).results
    assert results["mean_speed_m_per_s"] == pytest.approx(360 * 0.09 / 900, rel=1e-12)
