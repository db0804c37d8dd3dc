"""On any rough bed the solvers converge, mass is kept, and axes and ranks have no say."""

from functools import partial

from mpi4py import MPI
import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.experiments.framework.cases.case import Check
from support.cases import require
from support.rough import FASTEST_ICE, Placing, RoughIce

MODELS = {
    "ssa": (cryofem.ShallowShelf, 2, 1),
    "quadratic ssa": (partial(cryofem.ShallowShelf, degree=2), 2, 1),
    "stokes": (cryofem.MarineStokes, 1, 3),
    "coupled": (partial(cryofem.Coupled, coupling=cryofem.Coupling(distance=4e3)), 1, 3),
}


def sheet_of(name, seed, **options):
    model, dimension, layers = MODELS[name]
    return RoughIce(seed).sheet(model, dimension, layers=layers, **options)


def survive(name, seed, duration=3):
    """The greatest speed at any time, and the budget's error."""
    sheet = sheet_of(name, seed)
    sheet.flow.solve()
    speeds = [sheet.flow.max_surface_speed]
    cryofem.Simulation(sheet).run(duration, [lambda _: speeds.append(sheet.flow.max_surface_speed)])
    sheet.flow.solve()
    assert not behind(sheet).store.cover.adrift.any()
    return max(*speeds, sheet.flow.max_surface_speed), sheet.diagnostics()["mass_budget_error"]


def test_the_generator_makes_every_kind_of_roughness():
    found = dict.fromkeys(["lake", "pinned", "cliff", "nunatak", "tongue", "berg", "hollow"], 0)
    for seed in range(20):
        sheet = sheet_of("ssa", seed)
        cover, dual, bed = (
            behind(sheet).store.cover,
            behind(sheet.mesh).dual,
            behind(sheet.mesh).bed,
        )
        grounded = cover.ice & ~cover.afloat
        kinds = (
            cover.lake & cover.ice,
            grounded & cover.body.vertices & (dual.around(~cover.afloat) == 0),
            grounded & cover.body.at_front & (cover.thickness > 300),
            ~cover.ice & ~cover.afloat & (dual.around(~cover.ice) == 0),
            cover.afloat & cover.body.vertices & (cover.thickness < 30),
            cover.adrift,
            (bed < 0) & ~cover.marine,
        )
        for kind, marks in zip(found, kinds, strict=True):
            found[kind] += marks.any()
    assert min(found.values()) >= 2, found


@pytest.mark.mpi
@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("name", MODELS)
def test_rough_ice_flows(name, seed):
    speed, error = survive(name, seed, duration=1)
    assert speed < FASTEST_ICE
    assert error < 1e-10


@pytest.mark.verify
@pytest.mark.parametrize(
    ("name", "count"), [("ssa", 200), ("quadratic ssa", 30), ("stokes", 60), ("coupled", 60)]
)
def test_no_seed_fails(name, count):
    speeds, errors = np.transpose([survive(name, seed) for seed in range(count)])
    require(
        f"rough ice, {name}, {count} seeds",
        Check(
            "greatest speed (m/yr)",
            speeds.max(),
            (0, FASTEST_ICE),
            "our bound, from the fastest surges",
            kind="consistency",
        ),
        Check("greatest error of the budget", errors.max(), 0, "conservation", 1e-10, kind="exact"),
    )


def outcome(name, seed, placing=None, comm=None):
    """The first velocity and the last thickness, in the generator's own axes."""
    placing, dimension = placing or Placing(), MODELS[name][1]
    solver = cryofem.SolverOptions(tolerance=1e-8)
    sheet = sheet_of(name, seed, placing=placing, comm=comm, solver=solver)
    points = placing.forth(RoughIce(seed).footprint(dimension).points)
    sheet.flow.solve()
    velocity = sheet.flow.surface_velocity(points)[:, :dimension] @ placing.matrix(dimension)
    cryofem.Simulation(sheet, step=0.25).run(1)
    return np.column_stack([velocity, sheet.thickness(points)])


@pytest.mark.mpi
@pytest.mark.parametrize("seed", [3, pytest.param(8, marks=pytest.mark.verify)])
@pytest.mark.parametrize("name", MODELS)
def test_turning_mirroring_shifting_and_the_ranks_change_nothing(name, seed):
    plain = outcome(name, seed, comm=MPI.COMM_SELF)
    for placing in (Placing(37, shift=(1.3e6, -2e6)), Placing(200, mirrored=True)):
        assert outcome(name, seed, placing) == pytest.approx(plain, rel=1e-6, abs=1e-4)


def test_stokes_on_thin_ice_beside_thick_is_as_fast_as_the_shallow_shelf():
    speeds = []
    for model in (MODELS["quadratic ssa"][0], cryofem.MarineStokes):
        flow = RoughIce(6).sheet(model, 1, layers=2).flow
        flow.solve()
        speeds.append(flow.max_surface_speed)
    assert speeds[0] / 2 < speeds[1] < 2 * speeds[0]
