"""Open water, fronts, hollows, lakes and icebergs, in every flow model."""

import logging
from functools import partial

from mpi4py import MPI
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import cryofem
from cryofem.base.fronts import behind
from cryofem.meshes.columns.connectivity import Flood
from cryofem.models.land_ice.flow.marine.step_function import StepFunction
from support.marine import CONSTANTS, evolve, sides, turned

pytestmark = pytest.mark.mpi

TIGHT = cryofem.SolverOptions(tolerance=1e-8)
FLOATING = {
    "ssa": cryofem.ShallowShelf,
    "stokes": cryofem.MarineStokes,
    "coupled": partial(cryofem.Coupled, coupling=cryofem.Coupling(distance=5e3)),
    "turns": partial(cryofem.Coupled, coupling=cryofem.Coupling(distance=5e3, stokes_iterations=3)),
}
GROUNDED = {"blatter-pattyn": cryofem.BlatterPattyn, "grounded stokes": cryofem.Stokes}


def strip(dimension, length, resolution):
    if dimension == 1:
        return cryofem.interval(length, resolution)
    return cryofem.rectangle(length, resolution, resolution)


def glacier(model, length, front=60e3, dimension=1, resolution=5e3, **options):
    """It floats from about 30 km on, and ends at `front`."""
    mesh = cryofem.ExtrudedMesh(
        strip(dimension, length, resolution),
        2,
        base=lambda x: np.interp(x[0], [0, 50e3], [-100, -600]),
        thickness=lambda x: np.interp(x[0], [0, 30e3, 60e3], [700, 450, 250]) * (x[0] < front + 1),
    )
    options.setdefault("flow_law", cryofem.Glen(1e-17))
    walls = sides(dimension) | {"left": "no-slip"}
    return model(mesh, friction=cryofem.LinearFriction(1e3), sides=walls, **options)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("name", [*FLOATING, *GROUNDED, "reference"])
def test_open_water_changes_nothing(name, dimension):
    model = (FLOATING | GROUNDED).get(name, cryofem.ShallowShelf)
    front = 25e3 if name in GROUNDED else 60e3
    solver = cryofem.SolverOptions(tolerance=1e-8, reference=name == "reference")
    alone, with_sea = (glacier(model, end, front, dimension, solver=solver) for end in (front, 1e5))
    points = np.array([[10e3, 0], [front, 0]])[:, :dimension]
    for flow in (alone, with_sea):
        flow.solve()
    assert with_sea.max_surface_speed == pytest.approx(alone.max_surface_speed, rel=1e-6)
    speeds = (flow.surface_velocity(points)[:, 0] for flow in (with_sea, alone))
    assert next(speeds) == pytest.approx(next(speeds), rel=1e-6)
    snapshot = behind(with_sea).snapshot()
    assert (
        not snapshot.map_fields["surface_speed"].values[snapshot.points[:, 0] > front + 4e3].any()
    )


def test_a_stokes_shelf_beside_open_water_has_its_speed_and_goes_on():
    flow = glacier(cryofem.MarineStokes, 100e3, resolution=1e3)
    flow.solve()
    assert flow.max_surface_speed == pytest.approx(366, rel=0.1)
    assert flow.surface_velocity([40e3])[0, 0] == pytest.approx(254, rel=0.05)
    assert evolve(flow, 1).diagnostics()["area_km2"] == pytest.approx(60.5 + 0.366, abs=0.05)


@pytest.mark.parametrize(
    ("name", "dimension"), [("ssa", 1), ("ssa", 2), ("stokes", 1), ("coupled", 1)]
)
def test_snow_on_the_sea_is_lost(name, dimension):
    stiff = cryofem.Glen(1e-19)
    flow = glacier(FLOATING[name], 150e3, dimension=dimension, resolution=2e3, flow_law=stiff)
    sheet, times, speeds = cryofem.IceSheet(flow, mass_balance=0.5), [0], []

    def note(simulation):
        times.append(simulation.time)
        speeds.append(flow.max_surface_speed)

    cryofem.Simulation(sheet).run(50, [note])
    totals, width = sheet.diagnostics(), 2 ** (dimension - 1)
    advance = np.diff(times) @ speeds / 1e3
    assert totals["area_km2"] / width - 61 == pytest.approx(advance, rel=0.05)
    assert totals["surface_gain_km3"] / width == pytest.approx(0.025 * (61 + advance / 2), rel=0.01)
    assert totals["mass_budget_error"] < 1e-12
    assert not sheet.thickness(np.array([[70e3, 0], [150e3, 0]])[:, :dimension]).any()


def plug(footprint, thickness, speed=1000):
    """Ice too stiff to spread, pushed in from the left."""
    mesh = cryofem.ExtrudedMesh(footprint, 1, base=-2e3, thickness=thickness)
    return cryofem.ShallowShelf(mesh, cryofem.Glen(1e-24), sides={"left": speed})


@pytest.mark.parametrize("step", [None, 0.3, 5])
def test_a_front_moves_with_the_ice_and_stays_sharp(step):
    sheet = evolve(plug(cryofem.interval(60e3, 2e3), lambda x: 300.0 * (x[0] < 11e3)), 20.5, step)
    assert sheet.diagnostics()["area_km2"] == pytest.approx(31.5, rel=1e-3)
    thickness = sheet.thickness(np.arange(0, 60e3, 2e3))
    assert thickness == pytest.approx([300] * 16 + [75] + [0] * 13, abs=3)


def test_a_tongue_grows_along_its_flow_and_leaks_nothing_over_a_straight_flank():
    footprint, back = turned(cryofem.rectangle(60e3, 24e3, 2e3), 25)

    def thickness(x):
        along, across = back @ x
        return 300.0 * (along < 11e3) * (np.abs(across - 12e3) < 5e3)

    sheet = evolve(plug(footprint, thickness), 30)
    assert sheet.thickness([[4e3, 6e3], [4e3, 18e3]] @ back).max() < 0.01
    assert sheet.thickness([[36e3, 12e3], [46e3, 12e3]] @ back) == pytest.approx([300, 0], abs=30)
    assert sheet.diagnostics()["mass_budget_error"] < 1e-12


def test_a_restart_remembers_which_vertices_have_yet_to_fill(shared_tmp_path):
    def simulation():
        flow = plug(cryofem.interval(40e3, 2e3), lambda x: 300.0 * (x[0] < 11e3))
        return cryofem.Simulation(cryofem.IceSheet(flow), step=0.4)

    first, second = simulation(), simulation()
    first.run(3.6)
    cryofem.save_checkpoint(first, shared_tmp_path / "front.nc")
    cryofem.load_checkpoint(second, shared_tmp_path / "front.nc")
    for each in (first, second):
        each.run(4.4)
    assert second.model.state["thickness"] == pytest.approx(
        first.model.state["thickness"], abs=1e-9
    )


def cap(model, depth_of_sill, dimension=1, left="free", **options):
    """Ice that is too thin for its hollow, behind a sill at 60 km and far from the sea."""
    mesh = cryofem.ExtrudedMesh(
        strip(dimension, 120e3, 5e3),
        2,
        base=lambda x: np.interp(
            x[0],
            [0, 30e3, 60e3, 80e3, 120e3],
            [200 if left == "free" else -900, -900, -depth_of_sill, -depth_of_sill, -500],
        ),
        thickness=lambda x: np.interp(
            x[0], [0, 10e3, 60e3, 70e3], [600 * (left != "free"), 600, 600, 0]
        ),
    )
    walls = sides(dimension) | {"left": left}
    return model(
        mesh, cryofem.Glen(1e-19), friction=cryofem.LinearFriction(1e5), sides=walls, **options
    )


@pytest.mark.parametrize(("dimension", "left"), [(1, "free"), (1, "free-slip"), (2, "free")])
@pytest.mark.parametrize("model", [cryofem.ShallowIce, cryofem.BlatterPattyn, cryofem.ShallowShelf])
def test_a_landlocked_hollow_is_no_ocean(model, dimension, left):
    sheet = evolve(cap(model, -200, dimension, left), 0.1, calve=True)
    assert sheet.diagnostics()["calving_km3"] == 0
    assert behind(sheet.mesh).surface.array - sheet.state["thickness"] == pytest.approx(
        np.where(behind(sheet).store.cover.ocean, 0, behind(sheet.mesh).bed)
    )


def test_the_sea_floods_a_hollow_when_it_tops_the_sill():
    sheet = cryofem.IceSheet(
        cap(cryofem.ShallowShelf, -20), sea_level=lambda time: 40.0 * (time > 1)
    )
    simulation = cryofem.Simulation(sheet, step=1)
    simulation.run(1)
    assert not behind(sheet).store.vertices.anywhere(behind(sheet).store.cover.lake)
    simulation.run(2)
    assert behind(sheet).store.vertices.anywhere(behind(sheet).store.cover.lake)


def test_a_lake_floats_its_ice_but_neither_melts_nor_calves_it():
    melted = evolve(cap(cryofem.ShallowShelf, 0.5), 0.1, shelf_melt=lambda x, _: 10 * (x[0] < 60e3))
    assert behind(melted).store.vertices.anywhere(
        behind(melted).store.cover.lake & behind(melted).store.cover.ice
    )
    assert melted.diagnostics()["basal_melt_km3"] == 0
    calved = evolve(cap(cryofem.ShallowIce, 0.5), 0.1, calve=True)
    assert calved.thickness([30e3]) == pytest.approx([600], abs=1)


def with_extra_ice(where, model=cryofem.ShallowShelf):
    def thickness(x):
        attached = np.interp(x[0], [0, 40e3], [700, 250]) * (x[0] < 41e3) * (x[1] < 17e3)
        return np.where(where(*x) & (attached == 0), 200.0, attached)

    mesh = cryofem.ExtrudedMesh(
        cryofem.rectangle(72e3, 32e3, 4e3), 1, base=lambda x: -100 - x[0] / 70, thickness=thickness
    )
    friction = cryofem.LinearFriction(1e3)
    return model(
        mesh, cryofem.Glen(1e-17), friction=friction, sides={"left": "no-slip"}, solver=TIGHT
    )


def berg(x, y):
    return (np.abs(x - 60e3) < 5e3) & (np.abs(y - 12e3) < 5e3)


@pytest.mark.parametrize("model", [cryofem.ShallowShelf, cryofem.MarineStokes])
def test_an_iceberg_changes_nothing_and_is_booked_as_calving(model, caplog):
    alone, beside = (with_extra_ice(where, model) for where in (lambda x, _: x < 0, berg))
    for flow in (alone, beside):
        flow.solve()
    assert beside.max_surface_speed == pytest.approx(alone.max_surface_speed, rel=1e-6)
    with caplog.at_level(logging.INFO, "cryofem"):
        totals = evolve(beside, 0.01).diagnostics()
    assert totals["calving_km3"] == pytest.approx(9 * 16 * 0.2)
    assert totals["mass_budget_error"] < 1e-12
    assert caplog.text.count("28.8 km³ of ice is adrift") == 2
    assert caplog.text.count("booked as calving") == 1


def test_a_tongue_that_hangs_on_one_vertex_is_an_iceberg():
    points = [[0, 0], [0, 4e3], [4e3, 2e3], [8e3, 0], [8e3, 4e3], [4e3, -3e3], [12e3, 2e3]]
    cells = [[0, 2, 1], [2, 3, 4], [0, 5, 2], [2, 5, 3], [3, 6, 4]]
    mesh = cryofem.ExtrudedMesh(
        cryofem.Footprint(points, cells),
        1,
        base=lambda x: np.where(x[0] < 1, -100.0, -500.0),
        thickness=lambda x: 300.0 * (x[1] > -1),
    )
    sheet = evolve(cryofem.ShallowShelf(mesh, friction=cryofem.LinearFriction(1e3)), 1e-6)
    assert sheet.thickness(points[:5:2] + points[6:]) == pytest.approx([300, 300, 300, 0], abs=0.1)
    assert sheet.diagnostics()["calving_km3"] == pytest.approx(0.3 * 8 / 3, rel=1e-3)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_shelf_that_melts_through_loses_what_lies_beyond(dimension):
    def channel(x, _time):
        return 400.0 * (np.abs(x[0] - 45e3) < 1e3)

    sheet = evolve(glacier(cryofem.ShallowShelf, 80e3, dimension=dimension), 3, shelf_melt=channel)
    assert not sheet.thickness(np.array([[55e3, 0], [60e3, 0]])[:, :dimension]).any()
    assert sheet.diagnostics()["calving_km3"] / 5 ** (dimension - 1) == pytest.approx(4.25, rel=0.1)
    assert sheet.diagnostics()["mass_budget_error"] < 1e-12


def test_ice_that_nothing_holds_is_refused_unless_an_extra_term_does():
    def drag(u, v, measures):
        return sum(u[i] * v[i] for i in range(2)) * measures.bed

    mesh = cryofem.ExtrudedMesh(cryofem.rectangle(2e4, 1e4, 5e3), 1, base=-900, thickness=200)
    walls = {"front": "free-slip", "back": "free-slip"}
    with pytest.raises(cryofem.SolverError, match="nothing holds the ice"):
        cryofem.ShallowShelf(mesh, sides=walls).solve()
    flow = cryofem.ShallowShelf(mesh, sides=walls, extra_terms=drag, constants=CONSTANTS)
    flow.solve()
    left, right = flow.surface_velocity([[0, 5e3], [2e4, 5e3]])[:, 0]
    assert right == pytest.approx(-left, rel=1e-2)
    assert right > 10


@pytest.mark.parametrize("name", ["ssa", "stokes"])
def test_a_sea_without_ice_stays_so(name):
    mesh = cryofem.ExtrudedMesh(cryofem.interval(2e4, 2e3), 1, base=-300, thickness=0)
    assert evolve(FLOATING[name](mesh), 10, mass_balance=1).mesh.volume == 0


def test_ice_on_an_islet_calves_what_it_gains():
    def rock(x):
        return np.abs(x[0] - 1e4) < 1

    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(2e4, 2e3),
        1,
        base=lambda x: 400.0 * rock(x) - 300,
        thickness=lambda x: 50 * rock(x),
    )
    sheet = evolve(cryofem.ShallowShelf(mesh, friction=cryofem.Weertman(1e4)), 10, mass_balance=1)
    assert sheet.thickness([1e4]) == pytest.approx([50])
    assert sheet.diagnostics()["calving_km3"] == pytest.approx(0.02)


@pytest.mark.parametrize("model", [cryofem.ShallowIce, cryofem.BlatterPattyn])
def test_ice_that_leaves_over_a_free_side_is_told_with_its_place(model, caplog):
    def run(right):
        mesh = cryofem.ExtrudedMesh(
            cryofem.interval(1e4, 1e3), 2, base=lambda x: 2e3 - x[0] / 10, thickness=100
        )
        evolve(model(mesh, sides={"left": "no-slip", "right": right}), 10)

    run("no-slip")
    assert "has left the mesh" not in caplog.text
    run("free")
    assert "has left the mesh over free sides, most at x = 10000 m (grounded ice" in caplog.text


def test_a_shelf_that_began_on_the_edge_leaves_without_a_warning(caplog):
    assert evolve(glacier(cryofem.ShallowShelf, 60e3), 10).diagnostics()["outflow_km3"] > 0.3
    assert "has left the mesh" not in caplog.text


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), dimension=st.sampled_from([1, 2]), degree=st.sampled_from([2, 4]))
@pytest.mark.parametrize("keeps_centre", [False, True])
def test_friction_is_never_negative_and_keeps_the_grounded_area(
    keeps_centre, seed, dimension, degree
):
    mesh = cryofem.ExtrudedMesh(strip(dimension, 2e4, 1e3), 1, base=0, thickness=1)
    vertices, step = (
        behind(mesh).nodes(1),
        StepFunction(behind(mesh), degree, keeps_centre=keeps_centre),
    )
    step.place(100 * np.random.default_rng(seed).normal(size=100)[vertices.ids])
    limited, exact = step._values
    assert (limited @ step._to_rule).min() > -1e-12
    assert mesh.comm.allreduce((exact @ step._to_rule).min(), op=MPI.MIN) < 0.01
    to_mean = np.linalg.pinv(step._at_dofs)[:, 0]
    assert limited @ to_mean == pytest.approx(exact @ to_mean, abs=1e-12)


@settings(max_examples=10)
@given(seed=st.integers(0, 1000))
def test_a_flood_reaches_what_an_image_labelling_does(seed):
    footprint = cryofem.rectangle(19, 11, 1)
    vertices = behind(cryofem.ExtrudedMesh(footprint, 1, base=0, thickness=1)).nodes(1)
    members = np.random.default_rng(seed).random((20, 12)) < 0.55
    first, *others = footprint.points[footprint.cells[0]].round().astype(int)
    joins = np.zeros((3, 3))
    for a, b in [(first, others[0]), (first, others[1]), others]:
        joins[*(1 + a - b)] = joins[*(1 + b - a)] = 1
    labels, _ = ndimage.label(members, joins)
    column, row = vertices.points.round().astype(int).T
    reached = Flood(vertices)(members[column, row], column == 0)
    assert np.array_equal(reached, (members & np.isin(labels, labels[0]))[column, row])
