from mpi4py import MPI
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cryofem
from cryofem.base.fronts import behind
from cryofem.experiments.domes.halfar import Halfar
from support.sheets import FLOWS, gathered_state, ice_cap
from support.slabs import slab

pytestmark = pytest.mark.mpi

every_flow = pytest.mark.parametrize("name", FLOWS)


def run(sheet, duration, **options):
    simulation = cryofem.Simulation(sheet, **options)
    simulation.run(duration)
    return simulation


def test_halfars_formula_has_its_published_values():
    exact = Halfar(3600, 750e3, 1e-16)
    assert exact.thickness(np.zeros(1), 25e3) == pytest.approx(2283.43, abs=0.01)
    assert 750 * exact.spread(25e3) == pytest.approx(941.71, abs=0.01)


def test_the_dome_converges_to_halfars():
    exact, errors = Halfar(3600, 750e3, 1e-16), []
    for cells in (12, 24, 48):
        mesh = cryofem.ExtrudedMesh(
            cryofem.rectangle(1100e3, 1100e3, 1100e3 / cells),
            1,
            base=0,
            thickness=lambda x: exact.thickness(np.hypot(*x), 2000),
        )
        sheet = cryofem.IceSheet(cryofem.ShallowIce(mesh, sides="no-slip"))
        run(sheet, 8000, step=4800 / cells)
        nodes = behind(mesh).nodes(1)
        truth = exact.thickness(np.hypot(*nodes.points.T), 10e3)
        errors.append(
            nodes.integrate(np.abs(behind(mesh).thickness - truth)) / nodes.integrate(truth)
        )
        assert sheet.thickness([0, 0]) == pytest.approx(
            exact.thickness(np.zeros(1), 10e3), rel=0.01
        )
    sheet.flow.solve()
    spreading = exact.radius * (exact.spread(10e3 + 1) - exact.spread(10e3))
    assert sheet.flow.max_surface_speed == pytest.approx(1.25 * spreading, rel=0.25)
    print("L1 errors", errors)
    assert errors[0] > errors[1] > errors[2]
    assert np.log2(errors[0] / errors[2]) / 2 > 0.8


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(
    ("friction", "sliding"),
    [
        (None, 0),
        (cryofem.LinearFriction(3e3), 89271 / 3e3),
        (cryofem.Weertman(2e4), (89271 / 2e4) ** 3),
    ],
)
def test_shallow_ice_on_a_slab_has_the_laminar_speed_and_flux(dimension, friction, sliding):
    flow = cryofem.ShallowIce(slab(dimension, bump=0.0, geometry_degree=1), friction=friction)
    flow.solve()
    shear = 1e-16 / 2 * 89271**3 * 1000
    speed = flow.surface_velocity([5e3] * dimension)[0]
    assert speed[[0, -1]] == pytest.approx(np.array([1, -0.01]) * (sliding + shear))
    mesh, dual = flow.mesh, behind(flow.mesh).dual
    fluxes = behind(flow).mass_flux()(behind(mesh).thickness, behind(mesh).base.array)
    widths = (dual.conductance * dual.span[dual.edge, 0])[fluxes.halves]
    assert fluxes.values == pytest.approx(1000 * (sliding + 0.8 * shear) * widths, abs=1e-3)


def test_shallow_ice_takes_a_users_laws():
    class Composite:
        def viscosity(self, strain_rate):
            return cryofem.Glen().viscosity(strain_rate) + 2e6

    class Coulomb:
        def stress(self, base):
            return 120e3 * (base.speed / (base.speed + 50)) ** (1 / 3)

    mesh = slab(1, layers=8, bump=0.0, geometry_degree=1)
    shallow, first_order = (
        model(mesh, Composite(), friction=Coulomb())
        for model in (cryofem.ShallowIce, cryofem.BlatterPattyn)
    )
    shallow.solve()
    first_order.solve()
    assert shallow.max_surface_speed == pytest.approx(first_order.max_surface_speed, rel=2e-3)


@every_flow
def test_the_fluxs_jacobian_is_its_derivative(name):
    sheet = ice_cap(name, dimension=1 if name == "stokes" else 2, cells=8)
    sheet.flow.solve()
    flux, nodes = behind(sheet.flow).mass_flux(), behind(sheet).store.vertices
    thickness = sheet.state["thickness"] + 100 + 30 * np.sin(nodes.ids)
    direction = 1e-3 * np.cos(3 * nodes.ids)
    fluxes = flux(thickness, sheet.state["bed"])
    corners = nodes.cell_nodes[flux.dual.cell[fluxes.halves]]
    change = np.sum(fluxes.derivatives() * direction[corners], axis=1)
    above, below = (
        flux(thickness + sign * direction, sheet.state["bed"]).values for sign in (1, -1)
    )
    assert (above - below) / 2 == pytest.approx(change, abs=1e-6 * np.abs(change).max())


@every_flow
@pytest.mark.parametrize("scene", ["thin ice above a cliff", "advance against a step"])
def test_steep_beds_create_no_ice(name, scene):
    """Without ablation, any ice that the bound H ≥ 0 made would add to the volume."""
    is_cliff = "cliff" in scene
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(12e3, 400),
        3,
        base=lambda x: 1000 + 400 * ((x[0] < 4.1e3) if is_cliff else (x[0] > 4.1e3)),
        thickness=lambda x: (
            np.where(x[0] < 4.1e3, 15, 200 * (x[0] < 6e3))
            if is_cliff
            else 300 * np.sqrt(np.maximum(1 - x[0] / 3.5e3, 0))
        ),
    )
    sheet = cryofem.IceSheet(
        FLOWS[name](mesh, friction=cryofem.LinearFriction(2e3), sides="no-slip")
    )
    start, brink = mesh.volume, sheet.thickness([4e3])[0]
    run(sheet, 60, tolerance=3e-3)
    assert mesh.volume == pytest.approx(start, rel=1e-10)
    assert sheet.diagnostics()["mass_budget_error"] < 1e-10
    assert sheet.thickness([4e3])[0] < 0.8 * brink if is_cliff else sheet.thickness([4e3])[0] > 50
    assert sheet.state["thickness"].min() >= 0


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), step=st.sampled_from([1.0, 20.0, 300.0]))
@pytest.mark.slow
def test_the_budget_closes_on_any_rough_bed(seed, step):
    def rough(x, phase):
        return np.sin(seed + phase + 731 * x[0] + 379 * x[1] ** 1.1)

    mesh = cryofem.ExtrudedMesh(
        cryofem.polygon([(0, 0), (3e4, 0), (2e4, 2e4), (0, 3e4)], 2500),
        1,
        base=lambda x: 200 + 300 * rough(x, 0),
        thickness=lambda x: 400 * np.maximum(rough(x, 2), 0),
    )
    flow = cryofem.ShallowIce(mesh, friction=cryofem.Weertman(5e4))
    sheet = cryofem.IceSheet(flow, mass_balance=lambda x, _: (x[2] - 300) / 200, calve=True)
    run(sheet, 3 * step, step=step)
    totals = sheet.diagnostics()
    assert totals["mass_budget_error"] < 1e-10
    assert min(totals["outflow_km3"], totals["calving_km3"]) > 0
    assert sheet.state["thickness"].min() >= 0


def test_a_margin_advances_and_retreats_to_nothing():
    mesh = cryofem.ExtrudedMesh(cryofem.interval(400e3, 10e3), 1, base=0, thickness=0)
    sheet = cryofem.IceSheet(
        cryofem.ShallowIce(mesh, sides="no-slip"),
        mass_balance=lambda x, t: 1 - x[0] / 100e3 if t < 30e3 else -2,
    )
    simulation = run(sheet, 30e3)
    assert sheet.diagnostics()["area_km2"] == pytest.approx(200, abs=10)  # where ∫ a dx = 0
    simulation.run(33e3)
    assert mesh.volume == 0
    assert sheet.diagnostics()["mass_budget_error"] < 1e-10


def test_a_shelf_reaches_its_steady_profile_at_second_order():
    """van der Veen's solution, with the sea's pressure as a weaker gravity on a level bed."""
    constants, errors = cryofem.Constants(gravity=1.0, sea_level=-1), []
    for cells in (6, 12):
        mesh = cryofem.ExtrudedMesh(cryofem.interval(40e3, 40e3 / cells), 1, base=0, thickness=300)
        flow = cryofem.BlatterPattyn(
            mesh,
            cryofem.Glen(2e-17),
            friction=cryofem.LinearFriction(0.0),
            sides={"left": lambda _: [300]},
            degrees=(1, 1),
            constants=constants,
        )
        sheet = cryofem.IceSheet(flow)
        run(sheet, 600, step=4)
        exact = (300.0**-4 + 4 * 2e-17 * (910 / 4) ** 3 * 20e3 / 9e4) ** -0.25
        errors.append(abs(sheet.thickness([20e3])[0] / exact - 1))
        assert sheet.diagnostics()["mass_budget_error"] < 1e-10
    assert errors[1] < errors[0] / 3 < 1e-2


@pytest.mark.slow
def test_the_three_models_agree_on_a_shallow_cap():
    ends = {}
    for name in FLOWS:
        sheet = ice_cap(name, cells=60)
        run(sheet, 600, tolerance=1e-3)
        totals = sheet.diagnostics()
        assert totals["mass_budget_error"] < 1e-10
        assert totals["basal_melt_km3"] > 0
        ends[name] = (
            sheet.thickness([150e3, 210e3]),
            sheet.thermal.temperature_profile([200e3], [0, 0.3, 0.7]),
        )
    for thickness, temperature in ends.values():
        assert thickness == pytest.approx(ends["stokes"][0], rel=0.01)
        assert temperature == pytest.approx(ends["stokes"][1], abs=0.2)


@pytest.mark.parametrize("name", ["sia", "blatter-pattyn"])
def test_the_vertical_velocity_is_that_of_the_mass_balance(name):
    """∂s/∂t + u·∇s − w = a, over a very short step."""
    sheet = ice_cap(name, dimension=2, cells=10)
    sheet = cryofem.IceSheet(sheet.flow, sheet.thermal, mass_balance=0.3, remove_melt=False)
    sheet.flow.solve()
    *u, w = behind(sheet.flow).full_velocity()[:, -1].T
    slope = behind(sheet).store.vertices.gradient(behind(sheet.mesh).surface.array)
    run(sheet, 1e-4, step=1e-4)
    is_ice = sheet.state["thickness"] > 1
    balance = behind(sheet).store.rate + np.sum(np.transpose(u) * slope, axis=1) - w
    assert np.abs(w).max() > 0.1
    assert balance[is_ice] == pytest.approx(0.3, abs=1e-4)


@every_flow
def test_the_thermal_steady_state_does_not_change_in_a_step(name):
    mesh = slab(1, cells=12, length=60e3, bump=100.0, geometry_degree=1)
    thermal = cryofem.Enthalpy(mesh, surface_temperature=238.15, geothermal_flux=0.03)
    law = cryofem.Glen(cryofem.paterson_budd(thermal.homologous_temperature))
    sheet = cryofem.IceSheet(FLOWS[name](mesh, law), thermal)
    assert sheet.equilibrate(tolerance=1e-5) <= 20
    steady = behind(thermal).values.copy()
    assert thermal.temperature_profile([0], [0]) > 238.15 + 0.03 * 1000 / 2.1
    assert sheet.equilibrate(tolerance=1e-4) == 1
    assert behind(thermal).values == pytest.approx(steady, abs=1)
    behind(thermal).values[:] = 0
    with pytest.raises(cryofem.SolverError, match="no thermal steady state after 1"):
        sheet.equilibrate(max_iterations=1)


def test_fssa_keeps_a_step_stable_that_is_not_without_it():
    def roughness(fssa, duration):
        mesh = cryofem.ExtrudedMesh(
            cryofem.interval(20e3, 1e3, periodic=True),
            3,
            base=0,
            surface=lambda x: 1000 + np.cos(2 * np.pi * x[0] / 5e3),
        )
        run(
            cryofem.IceSheet(cryofem.Stokes(mesh, cryofem.Glen(2e-7, 1.0)), fssa=fssa),
            duration,
            step=20,
        )
        return mesh.comm.allreduce(np.abs(behind(mesh).thickness - 1000).max(), op=MPI.MAX)

    assert roughness(fssa=True, duration=60) < 0.5  # it starts at 1 m
    assert roughness(fssa=False, duration=40) > 10


@pytest.mark.parametrize(("name", "dimension"), [("sia", 2), ("blatter-pattyn", 2), ("stokes", 1)])
def test_evolution_does_not_depend_on_the_rank_count_or_the_calendar(name, dimension):
    sheets = [
        ice_cap(name, dimension, 10),
        ice_cap(name, dimension, 10, comm=MPI.COMM_SELF),
        ice_cap(name, dimension, 10, start=-325e3),
    ]
    for sheet, start in zip(sheets, (0, 0, -325e3), strict=True):
        run(sheet, 25, step=5, start=start)
    shared, alone, early = map(gathered_state, sheets)
    for key in ("thickness", "enthalpy"):
        assert alone[key] == pytest.approx(shared[key], rel=1e-6, abs=1e-4)
        assert early[key] == pytest.approx(shared[key], rel=1e-12, abs=1e-10)


def test_adaptive_steps_do_not_let_fssa_freeze_a_travelling_wave():
    """Its load grows with the step, and would hold the flow in a false steady state."""

    def after(**steps):
        mesh = slab(1, cells=20, length=40e3, bump=100.0, geometry_degree=1)
        sheet = cryofem.IceSheet(cryofem.Stokes(mesh, friction=cryofem.LinearFriction(300)))
        run(sheet, 150, **steps)
        return sheet.thickness(np.linspace(0, 40e3, 21))

    assert after(tolerance=1e-3) == pytest.approx(after(step=1), abs=5)


@pytest.mark.mpi
def test_nan_in_a_forcing_stops_every_rank_and_keeps_the_last_state():
    mesh = cryofem.ExtrudedMesh(cryofem.interval(100e3, 10e3), 2, base=0, thickness=100)
    sheet = cryofem.IceSheet(
        cryofem.ShallowIce(mesh),
        mass_balance=lambda x, t: np.where((x[0] > 95e3) & (t > 3), np.nan, 1),
    )
    with pytest.raises(cryofem.InputError, match=r"mass_balance at 3\.5 yr is nan"):
        cryofem.Simulation(sheet, step=1).run(10)
    assert sheet.thickness([50e3])[0] == pytest.approx(103)
