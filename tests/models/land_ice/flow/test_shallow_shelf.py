import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cryofem
from support.slabs import slab

pytestmark = pytest.mark.mpi

CONSTANTS = cryofem.Constants(ice_density=900, seawater_density=1000)
SPREADING = 1e-16 * (900 * 9.81 * 0.1 / 4) ** 3
WALLS = {"front": "free-slip", "back": "free-slip"}


def shelf(footprint, thickness, inflow=100.0, base=-2000, **options):
    mesh = cryofem.ExtrudedMesh(footprint, 2, base=base, thickness=thickness)
    dimension = footprint.dimension
    sides = {"left": lambda _: [inflow, 0][:dimension]} | (WALLS if dimension == 2 else {})
    return cryofem.ShallowShelf(mesh, sides=sides, constants=CONSTANTS, **options)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_ramp_converges_to_its_exact_speed(dimension, degree):
    def error(cells):
        size = 200e3 / cells
        footprint = (
            cryofem.interval(200e3, size)
            if dimension == 1
            else cryofem.rectangle(200e3, 50e3, size)
        )
        options = {"degree": degree, "solver": cryofem.SolverOptions(tolerance=1e-9)}
        model = shelf(footprint, lambda x: 400 - x[0] / 1e3, **options)
        model.solve()
        x = np.linspace(0, 200e3, 997)
        exact = 100 + SPREADING * (400**4 - (400 - x / 1e3) ** 4) / 4e-3
        points = np.column_stack([x, 10e3 + x / 7])[:, :dimension]
        return np.sqrt(np.mean((model.surface_velocity(points)[:, 0] - exact) ** 2))

    order = np.log2(error(16) / error(32))
    print(f"degree {degree} in {dimension}D: order {order:.2f}")
    assert order > degree + 0.8


def test_a_fed_shelf_reaches_its_exact_steady_profile():
    errors = []
    for cells in (20, 40):
        sheet = cryofem.IceSheet(
            shelf(cryofem.interval(100e3, 100e3 / cells), 300, 1000), mass_balance=0.5
        )
        cryofem.Simulation(sheet, step=3).run(450)
        flux = 3e5 + 0.5 * 50e3
        speed = (1000.0**4 + SPREADING / 0.5 * (flux**4 - 3e5**4)) ** 0.25
        errors.append(abs(sheet.thickness([50e3])[0] * speed / flux - 1))
        assert sheet.diagnostics()["mass_budget_error"] < 1e-12
    assert errors[1] < errors[0] / 3 < 1e-3


def test_the_tuned_path_equals_the_reference_path_across_a_grounding_line():
    def speeds(reference):
        model = shelf(
            cryofem.rectangle(60e3, 20e3, 5e3),
            lambda x: 700 - x[0] / 200 + x[1] / 300,
            base=-500,
            friction=cryofem.Budd(100.0),
            solver=cryofem.SolverOptions(tolerance=1e-9, reference=reference),
        )
        model.solve()
        assert 0.3 < cryofem.IceSheet(model).diagnostics()["grounded_area_km2"] / 1200 < 0.9
        return model.velocity.x.array

    assert speeds(False) == pytest.approx(speeds(True), rel=1e-6, abs=1e-6)


@settings(max_examples=10)
@given(radius=st.floats(3e3, 9e3), dimension=st.sampled_from([1, 2]))
def test_the_grounded_area_is_exact_for_a_straight_line(radius, dimension):
    footprint = cryofem.interval(1e4, 700) if dimension == 1 else cryofem.rectangle(1e4, 1e4, 1300)
    flow = shelf(
        footprint,
        lambda x: 500 + (radius - x.sum(axis=0)) / 100,
        base=-450,
        friction=cryofem.Weertman(1e4),
    )
    expected = radius / 1e3 if dimension == 1 else radius**2 / 2e6
    assert cryofem.IceSheet(flow).diagnostics()["grounded_area_km2"] == pytest.approx(expected)


@pytest.mark.slow
def test_a_shelf_grounds_on_a_pinning_point_as_the_sea_falls_and_lifts_off_as_it_rises():
    flow = shelf(
        cryofem.interval(60e3, 1e3),
        200,
        inflow=500,
        base=lambda x: -600 + 430 * np.exp(-(((x[0] - 40e3) / 4e3) ** 2)),
        friction=cryofem.Weertman(2e4),
    )
    sheet = cryofem.IceSheet(
        flow, sea_level=lambda t: np.interp(t, [150, 200, 250, 300], [20, -60, -60, 500])
    )
    simulation, grounded, upstream = cryofem.Simulation(sheet, max_step=2), [], []
    for end in (150, 250, 600):
        simulation.run(end)
        grounded.append(sheet.diagnostics()["grounded_area_km2"])
        upstream.append(sheet.thickness([30e3])[0])
    assert grounded[0] == grounded[2] == 0 < grounded[1]
    assert upstream[1] > upstream[0] + 10
    assert upstream[2] == pytest.approx(upstream[0], rel=0.01)
    assert sheet.diagnostics()["mass_budget_error"] < 1e-12


def test_the_sea_melts_only_floating_ice_and_holds_its_base_at_the_melting_point():
    flow = shelf(
        cryofem.interval(50e3, 1e3),
        300,
        inflow=0,
        base=lambda x: -270 + (19.5e3 - x[0]) / 100,
        friction=cryofem.Weertman(1e5),
        flow_law=cryofem.Glen(1e-25),
    )
    thermal = cryofem.Enthalpy(
        flow.mesh, surface_temperature=250, geothermal_flux=0.04, constants=CONSTANTS
    )
    sheet = cryofem.IceSheet(flow, thermal, shelf_melt=lambda x, _: -x[1] / 135)
    cryofem.Simulation(sheet, step=1).run(1)
    assert sheet.thickness([10e3, 19e3, 30e3]) == pytest.approx([300, 300, 298], abs=1e-3)
    assert sheet.diagnostics()["basal_melt_km3"] == pytest.approx(30 * 2e-3, rel=1e-3)
    assert thermal.temperature_profile([30e3], 0) == pytest.approx(
        273.15 - 9.7e-8 * 900 * 9.81 * 298
    )
    assert thermal.temperature_profile([10e3], 0) < 251


@pytest.mark.parametrize(
    "model", [cryofem.ShallowIce, cryofem.ShallowShelf, cryofem.BlatterPattyn, cryofem.Stokes]
)
@pytest.mark.parametrize("law", ["budd", "coulomb"])
def test_each_model_slides_by_each_law(model, law):
    """Stiff ice on a slope so slight that its depth under the sea hardly changes."""
    stress, above_flotation = 910 * 9.81 * 1000 * 1e-4, 1000 - 800 * 1028 / 910
    if law == "budd":
        friction, speed = cryofem.Budd(2.0), (stress / (2 * above_flotation)) ** 3
    else:
        limit = 0.002 * 910 * 9.81 * above_flotation
        friction = cryofem.RegularisedCoulomb(200.0, coulomb_coefficient=0.002)
        speed = (stress / 200) ** 3 / (1 - (stress / limit) ** 3)
    mesh = slab(1, cells=4, length=40.0, slope=-1e-4, bump=0.0, geometry_degree=1)
    flow = model(mesh, friction=friction, constants=cryofem.Constants(sea_level=-200))
    flow.solve()
    assert flow.max_surface_speed == pytest.approx(speed, rel=1e-3)


def test_what_the_model_cannot_do_is_refused():
    with pytest.raises(cryofem.InputError, match="needs a friction law"):
        shelf(cryofem.interval(1e4, 1e3), 300, base=0)
