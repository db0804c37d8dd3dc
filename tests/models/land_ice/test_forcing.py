"""Python functions of time: what a step and a steady state take from them."""

from mpi4py import MPI
import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.models.land_ice.forcing.sampling import sea_level_after, step_mean
from cryofem.models.land_ice.forcing.time_means import time_mean
from cryofem.models.land_ice.thermal.slab import PrescribedSlab
from support import marine
from support.sheets import FLOWS
from support.slabs import periodic_footprint

pytestmark = pytest.mark.mpi

WORLD = MPI.COMM_WORLD
NOISE = np.random.default_rng(0).normal(size=120)


def cycle(t):
    return np.cos(2 * np.pi * t)


def seasons(t):
    """Nine months of gain and three of loss, which cancel."""
    return np.where(t % 1 < 0.75, 1.5, -4.5)


def slab(thickness=100, dimension=1, layers=2):
    footprint = periodic_footprint(dimension, 3e3, 3)
    return cryofem.ExtrudedMesh(footprint, layers, base=1000, thickness=thickness)


def shelf():
    return marine.ramp(cryofem.ShallowShelf, sides={"left": "no-slip"})


def heated(temperature, flux=0.05, thickness=500, **options):
    mesh = slab(thickness, layers=4)
    return cryofem.Enthalpy(mesh, surface_temperature=temperature, geothermal_flux=flux, **options)


def ends(thermal):
    return thermal.temperature_profile([500], [0, 1])


def at_rest(thermal):
    return PrescribedSlab(behind(thermal), np.zeros_like, np.zeros_like)


@pytest.mark.parametrize("length", [0.01, 0.3, 1, 2, 10, 37.3, 100])
@pytest.mark.parametrize(
    "function",
    [
        pytest.param(lambda t: cycle(t) + t / 100, id="seasons and a trend"),
        pytest.param(seasons, id="two seasons"),
        pytest.param(lambda t: 1.0 * (np.abs(t % 1 - 0.55) < 1 / 24), id="one month"),
        pytest.param(lambda t: np.maximum(cycle(t) - 0.7 + t / 200, 0), id="a growing thaw"),
        pytest.param(lambda t: NOISE[np.int64(t)], id="random years"),
        pytest.param(lambda t: (-1.0) ** np.floor(t), id="alternate years"),
        pytest.param(lambda t: np.sin(2 * np.pi * t / 11), id="a long cycle"),
        pytest.param(lambda t: 1.0 * (t > 7.7), id="a jump"),
    ],
)
def test_a_mean_is_that_of_many_samples(function, length):
    values = function(0.13 + length * (np.arange(10**6) + 0.5) / 10**6)
    is_last = WORLD.rank == WORLD.size - 1  # the other ranks must follow it
    mean = time_mean(lambda t: np.array([is_last * function(t)]), 0.13, 0.13 + length, WORLD)
    error = WORLD.allreduce(mean.item()) - values.mean()
    assert abs(error) <= 1e-3 * np.abs(values).max()


@pytest.mark.parametrize(("step", "most"), [(0.1, 5), (1, 17), (1000, 14)])
def test_a_forcing_without_seasons_is_cheap(step, most):
    mesh, calls = slab(), []
    mean = step_mean(lambda x, t: calls.append(t) or 2 + t, behind(mesh), 0, step, "gain")
    np.testing.assert_allclose(mean, 2 + step / 2, rtol=1e-7)
    assert len(calls) <= most
    assert 0 < min(calls) < max(calls) < step
    calls.clear()
    step_mean(lambda x, t: calls.append(x) or 2, behind(mesh), 0, step, "gain")
    assert len(calls) == 1


@pytest.mark.parametrize(
    "function",
    [
        lambda x, t: sum(t for _ in range(1)),
        lambda *arguments: arguments[1] ** 2 * 1.5,
        lambda x, t: locals()["t"],
    ],
)
def test_a_hidden_use_of_the_time_is_integrated(function):
    np.testing.assert_allclose(step_mean(function, behind(slab()), 0, 1, "gain"), 0.5)


@pytest.mark.parametrize(
    ("model", "dimension", "step"),
    [*((name, 1, 1) for name in FLOWS), ("sia", 2, 2), ("sia", 1, 0.4), ("sia", 1, None)],
)
def test_seasons_that_cancel_leave_the_ice_as_it_was(model, dimension, step):
    flow = FLOWS[model](slab(dimension=dimension))
    sheet = marine.evolve(flow, 4, step, mass_balance=lambda _, t: seasons(t) + cycle(t))
    assert sheet.thickness([[500] * dimension]) == pytest.approx(100, abs=1e-3)


def test_a_shelf_melts_by_the_yearly_mean():
    seasonal, even = (
        marine.evolve(shelf(), 2, 1, shelf_melt=melt).diagnostics()
        for melt in (lambda _, t: 1 + cycle(t), 1)
    )
    assert even["basal_melt_km3"] == pytest.approx(0.4)
    assert seasonal["basal_melt_km3"] == pytest.approx(0.4, rel=1e-5)


@pytest.mark.parametrize(
    ("level", "step", "expected"),
    [
        (cycle, 0.5, -1),
        (cycle, 1, 0),
        (lambda t: cycle(t) + t / 100, 10, 0.095),
        (lambda t: min(t, 3), 10, 3),
        (lambda t: t, 10, 10),
    ],
)
def test_the_sea_level_is_that_of_a_steps_end_without_unresolved_seasons(level, step, expected):
    assert sea_level_after(level, behind(slab()), 0, step) == pytest.approx(expected, abs=1e-5)


def test_yearly_steps_do_not_hold_the_sea_at_its_highest():
    flow = shelf()
    marine.evolve(flow, 1, 1, sea_level=lambda t: 2 + cycle(t))
    assert behind(flow).ice.geometry.sea_level.value == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize(
    "temperature",
    [
        lambda _, t: 253.15 - 15 * cycle(t),
        lambda _, t: 253.15 - 3 * seasons(t),
        lambda _, t: [248.15, 258.15][int(2 * t)],
        lambda _, t: 253.15 if t <= 0 else 263.15,
        lambda _, t: 253.15 + 5 * t,
        lambda _, t: 233.15 if t % 1 < 0.5 else 293.15,
    ],
    ids=["cycle", "seasons", "a table of one year", "jump", "trend", "thaw"],
)
def test_the_first_and_the_steady_temperature_have_no_seasons(temperature):
    thermal = heated(temperature, lambda _, t: 0.05 + 0.02 * cycle(t))
    assert ends(thermal) == pytest.approx([253.15, 253.15], abs=0.01)
    cryofem.IceSheet(cryofem.ShallowIce(thermal.mesh), thermal).equilibrate()
    assert ends(thermal) == pytest.approx([253.15 + 0.05 * 500 / 2.1, 253.15], abs=0.01)


def test_a_table_of_half_a_year_still_starts_the_ice(caplog):
    thermal = heated(lambda _, t: [240, 250][int(4 * t)])
    assert ends(thermal) == pytest.approx([240, 240])
    assert "surface_temperature fails in the year after 0 yr" in caplog.text


@pytest.mark.parametrize("step", [1, 10])
def test_long_steps_feel_the_yearly_mean_of_the_heat(step):
    seasonal = heated(lambda _, t: 253.15 - 15 * cycle(t), lambda _, t: 0.05 + 0.05 * cycle(t))
    even = heated(253.15)
    for thermal in (seasonal, even):
        cryofem.Simulation(at_rest(thermal), step=step).run(20)
    assert ends(even)[0] > 253.5
    assert ends(seasonal) == pytest.approx(ends(even), abs=0.01)


def test_long_steps_do_not_lag_behind_a_warming():
    """Under a steady warming, an insulated base stays colder by its rate times H²/2κ."""
    thermal = heated(lambda _, t: 250 + 0.05 * t, 0, thickness=10)
    cryofem.Simulation(at_rest(thermal), step=20).run(100)
    diffusivity = 2.1 * 31_556_926 / (910 * 2009)
    assert ends(thermal) == pytest.approx([255 - 0.05 * 50 / diffusivity, 255], abs=1e-5)
