"""Inflows, walls in any direction, and what the shallow ice loses over a free side."""

from functools import partial

import numpy as np
import pytest

import cryofem
from support.marine import CONSTANTS, ramp_speed, turned

pytestmark = pytest.mark.mpi

TIGHT = cryofem.SolverOptions(tolerance=1e-8)
WALLS = {"front": "free-slip", "back": "free-slip"}
COUPLING = {"distance": 0, "within": lambda x: np.hypot(*x) > 36e3}
MODELS = {
    "ssa": cryofem.ShallowShelf,
    "blatter-pattyn": cryofem.BlatterPattyn,
    "stokes": cryofem.Stokes,
    "marine": cryofem.MarineStokes,
    "coupled": partial(cryofem.Coupled, coupling=cryofem.Coupling(**COUPLING)),
    "turns": partial(cryofem.Coupled, coupling=cryofem.Coupling(**COUPLING, stokes_iterations=3)),
    "reference": cryofem.BlatterPattyn,
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_a_fed_channel_flows_alike_in_any_direction(name):
    def velocity(degrees):
        footprint, back = turned(cryofem.rectangle(60e3, 15e3, 5e3), degrees)
        is_marine = name in ("ssa", "marine", "coupled", "turns")
        mesh = cryofem.ExtrudedMesh(
            footprint,
            1,
            base=lambda x: -300 - (back @ x)[0] / (150 if is_marine else 1e3),
            thickness=lambda x: 600 - (back @ x)[0] / 300 + (back @ x)[1] / 500,
        )
        flow = MODELS[name](
            mesh,
            cryofem.Glen(1e-17),
            friction=cryofem.LinearFriction(500),
            sides={"left": 300, **WALLS},
            solver=cryofem.SolverOptions(tolerance=1e-8, reference=name == "reference"),
        )
        flow.solve()
        points = np.array([[0, 5e3], [20e3, 0], [33e3, 7e3], [55e3, 15e3], [60e3, 0]])
        return flow.surface_velocity(points @ back)[:, :2] @ back.T

    straight = velocity(0)
    assert straight[0] == pytest.approx([300, 0])
    assert velocity(33) == pytest.approx(straight, rel=1e-6, abs=1e-3)


def test_a_shelf_between_oblique_walls_has_its_exact_speed_and_loses_nothing_across_them():
    footprint, back = turned(cryofem.rectangle(200e3, 20e3, 10e3), 117)
    mesh = cryofem.ExtrudedMesh(
        footprint, 1, base=-2e3, thickness=lambda x: 400 - (back @ x)[0] / 1e3
    )
    sides = {"left": 100, **WALLS}
    flow = cryofem.ShallowShelf(mesh, sides=sides, degree=2, constants=CONSTANTS, solver=TIGHT)
    flow.solve()
    assert flow.max_surface_speed == pytest.approx(ramp_speed(200e3), rel=1e-5)
    sheet = cryofem.IceSheet(flow)
    cryofem.Simulation(sheet, step=1e-4).run(1e-4)
    crossing = (200 * ramp_speed(200e3) - 400 * 100) * 20e3 * 1e-4 / 1e9
    assert sheet.diagnostics()["outflow_km3"] == pytest.approx(crossing, rel=1e-4)


@pytest.mark.parametrize("model", [cryofem.ShallowShelf, cryofem.BlatterPattyn])
def test_ice_slips_along_a_curved_wall_and_none_crosses_it(model):
    angles = np.linspace(0, 2 * np.pi, 25)[:-1] + 0.07 * np.sin(np.arange(24))
    footprint = cryofem.polygon(20e3 * np.column_stack([np.cos(angles), np.sin(angles)]), 7e3)
    mesh = cryofem.ExtrudedMesh(footprint, 1, base=0, thickness=lambda x: 800 - x[0] / 100)
    flow = model(mesh, friction=cryofem.LinearFriction(100), sides="free-slip")
    flow.solve()
    assert flow.surface_velocity([0, 19.7e3])[0, 0] > 0.3 * flow.max_surface_speed
    sheet, volume = cryofem.IceSheet(flow), mesh.volume
    cryofem.Simulation(sheet, step=0.1).run(0.2)
    assert mesh.volume == pytest.approx(volume, rel=1e-12)


def test_of_two_sides_that_overlap_the_shorter_holds():
    box = cryofem.rectangle(20e3, 10e3, 5e3)
    edges = {"left": box.boundaries["left"], "all": np.vstack(list(box.boundaries.values()))}
    mesh = cryofem.ExtrudedMesh(
        cryofem.Footprint(box.points, box.cells, edges), 1, base=0, thickness=100
    )
    flow = cryofem.ShallowShelf(
        mesh, friction=cryofem.LinearFriction(1e3), sides={"left": "free", "all": "no-slip"}
    )
    flow.solve()
    left, right = flow.surface_velocity([[0, 5e3], [20e3, 5e3]])[:, 0]
    assert left < -1e-3
    assert right == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("model", [cryofem.ShallowIce, cryofem.BlatterPattyn])
def test_an_inflow_brings_its_speed_times_its_thickness(model, dimension):
    footprint = cryofem.interval(2e4, 2e3) if dimension == 1 else cryofem.rectangle(2e4, 1e3, 2e3)
    mesh = cryofem.ExtrudedMesh(footprint, 2, base=500, thickness=200)
    sides = {"left": 30, "right": "no-slip"} | (WALLS if dimension == 2 else {})
    sheet = cryofem.IceSheet(model(mesh, friction=cryofem.LinearFriction(1e3), sides=sides))
    cryofem.Simulation(sheet).run(2)
    assert sheet.diagnostics()["volume_km3"] == pytest.approx(4 + 2 * 30 * 200 / 1e6, rel=1e-10)


def test_the_shallow_ice_keeps_the_ice_on_its_outline():
    def totals(duration):
        mesh = cryofem.ExtrudedMesh(cryofem.rectangle(10e3, 6e3, 250), 2, base=1000, thickness=50)
        sheet = cryofem.IceSheet(cryofem.ShallowIce(mesh, cryofem.Glen(1e-17)))
        cryofem.Simulation(sheet).run(duration)
        return sheet.diagnostics()

    longer, shorter = totals(0.01), totals(1e-6)
    assert longer["volume_km3"] == pytest.approx(3, rel=1e-3)
    assert 0 < longer["outflow_km3"] < 0.003
    assert shorter["outflow_km3"] == pytest.approx(1e-4 * longer["outflow_km3"], rel=0.01)


def test_a_free_side_of_the_shallow_ice_is_the_margin_of_vialovs_sheet():
    factor = 2e-16 * (910 * 9.81) ** 3 / 5
    exact, errors = 2 ** (3 / 8) * (0.3 / factor) ** (1 / 8) * 300e3**0.5, []
    for cells in (10, 40):
        mesh = cryofem.ExtrudedMesh(cryofem.interval(300e3, 300e3 / cells), 1, base=0, thickness=0)
        flow = cryofem.ShallowIce(mesh, sides={"left": "free-slip"})
        sheet = cryofem.IceSheet(flow, mass_balance=0.3)
        cryofem.Simulation(sheet, step=1000).run(60e3)
        errors.append(abs(sheet.thickness([0])[0] / exact - 1))
        assert sheet.diagnostics()["mass_budget_error"] < 1e-10
    assert errors[1] < errors[0] / 3
    assert errors[1] < 0.03


def test_a_slab_passes_down_a_slope_and_over_a_free_side():
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(40e3, 4e3), 4, base=lambda x: 5e3 - x[0] / 10, thickness=100
    )
    mean_speed = 2e-16 / 5 * (910 * 9.81 * 0.1) ** 3 * 100**4
    flow = cryofem.ShallowIce(mesh, sides={"left": lambda _: [mean_speed * 24 / 23]})
    sheet = cryofem.IceSheet(flow)
    cryofem.Simulation(sheet, step=500).run(5000)
    assert sheet.thickness([20e3, 40e3]) == pytest.approx([100, 100], rel=5e-3)
