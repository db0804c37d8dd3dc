"""The implicit step's order, Blatter-Pattyn's shelves, and the band of Stokes."""

import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from support import marine

pytestmark = pytest.mark.mpi

PLACES = np.arange(2e3, 80e3, 2e3)


def test_the_step_is_of_second_order():
    """A uniform shelf thins as it spreads: ∂H/∂t = −A (ρ g H (1 − ρ/ρ_w)/4)³ H."""
    factor = 1e-17 * (900 * 9.81 * 0.1 / 4) ** 3
    exact = (400.0**-3 + 3 * factor * 80) ** (-1 / 3)

    def error(steps):
        mesh = cryofem.ExtrudedMesh(cryofem.interval(20e3, 2e3), 1, base=-2e3, thickness=400)
        flow = cryofem.ShallowShelf(
            mesh, cryofem.Glen(1e-17), sides={"left": "free-slip"}, constants=marine.CONSTANTS
        )
        return abs(marine.evolve(flow, 80, 80 / steps).thickness([10e3])[0] - exact)

    orders = -np.diff(np.log2([error(steps) for steps in (16, 32, 64)]))
    assert orders == pytest.approx(2, abs=0.15)


def test_one_restless_vertex_does_not_collapse_the_step():
    def steps(amplitude):
        def balance(x, time):
            return 0.3 + amplitude * np.cos(2 * time) * (x[0] == 60e3)

        sheet = cryofem.IceSheet(
            marine.stream(cryofem.ShallowShelf, resolution=250, sides={"left": 200.0}),
            mass_balance=balance,
        )
        simulation = cryofem.Simulation(sheet)
        simulation.run(100)
        return simulation.steps

    assert steps(5) < 1.5 * steps(0)


def test_a_blatter_pattyn_shelf_spreads_as_the_exact_one():
    flow = marine.ramp(cryofem.MarineBlatterPattyn, sides={"left": 100.0})
    flow.solve()
    x = np.array([50e3, 100e3, 200e3])
    assert flow.surface_velocity(x)[:, 0] == pytest.approx(marine.ramp_speed(x), rel=1e-3)


def sheared_stream(model, **options):
    friction = cryofem.Weertman(2.5e4)
    flow = marine.stream(
        model, resolution=1e3, layers=2, friction=friction, sides={"left": 200.0}, **options
    )
    return marine.evolve(flow, 20)


@pytest.mark.slow
@pytest.mark.parametrize("model", [cryofem.MarineBlatterPattyn, cryofem.Diva])
def test_the_line_moves_as_that_of_stokes(model):
    ours, stokes = (sheared_stream(each) for each in (model, cryofem.MarineStokes))
    assert ours.diagnostics()["mass_budget_error"] < 1e-12
    assert ours.grounding_line()[0, 0] == pytest.approx(stokes.grounding_line()[0, 0], abs=1e3)


@pytest.mark.slow
def test_a_band_of_stokes_carries_the_flux_of_stokes():
    band = sheared_stream(cryofem.Coupled, coupling=cryofem.Coupling(distance=8e3, inland=8e3))
    stokes = sheared_stream(cryofem.MarineStokes)
    assert band.flow.shelf_fraction > 0.75
    flux, exact = (s.diagnostics()["grounding_line_flux_Gt_per_yr"] for s in (band, stokes))
    assert flux == pytest.approx(exact, rel=0.02)
    assert band.diagnostics()["mass_budget_error"] < 1e-12
    base, surface = behind(band.flow).space.nodes.evaluate(
        behind(band.flow).full_velocity()[:, [0, -1], 0], np.array([[10e3]])
    )[0]
    assert surface == pytest.approx(stokes.flow.surface_velocity([10e3])[0, 0], rel=0.02)
    assert base < 0.95 * surface


def test_a_band_cannot_take_turns():
    with pytest.raises(cryofem.InputError, match="inland needs both models as one system"):
        cryofem.Coupling(inland=1e4, stokes_iterations=2)
