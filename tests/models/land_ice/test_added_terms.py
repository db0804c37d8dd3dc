"""A user's term changes the flow, the thickness and the enthalpy by its exact amount."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import cryofem
from support import marine
from support.sheets import gathered_state, ice_cap
from support.still import CONDUCTIVITY, HEIGHT, ICE, LENGTH, SURFACE, steady_profile, still_ice

pytestmark = pytest.mark.mpi

BOTH_PATHS = pytest.mark.parametrize("reference", [False, True], ids=["tuned", "reference"])


def whole(measures):
    return getattr(measures, "area", None) or measures.volume


@BOTH_PATHS
@pytest.mark.parametrize("model", [cryofem.Stokes, cryofem.BlatterPattyn, cryofem.ShallowShelf])
def test_a_force_on_a_linear_slab_adds_its_exact_sliding(model, reference):
    footprint = cryofem.interval(LENGTH, LENGTH / 4, periodic=True)
    flow = model(
        cryofem.ExtrudedMesh(footprint, 2, base=100, thickness=HEIGHT),
        cryofem.Glen(1e-7, 1),
        friction=cryofem.LinearFriction(1e3),
        extra_terms=lambda _, v, measures: -20 * v[0] * measures.volume,
        solver=cryofem.SolverOptions(tolerance=1e-9, reference=reference),
    )
    flow.solve()
    shear = 0 if model is cryofem.ShallowShelf else 1e-7 * 20 * HEIGHT**2
    assert flow.max_surface_speed == pytest.approx(20 * HEIGHT / 1e3 + shear, rel=1e-7)


@BOTH_PATHS
def test_decay_and_diffusion_of_the_thickness(reference):
    def terms(thickness, v, measures):
        spreading = 1e3 * ufl.dot(ufl.grad(thickness), ufl.grad(v))
        return (1e-3 * thickness * v + spreading) * measures.area

    wave = 2 * np.pi / LENGTH
    sheet = still_ice(
        reference, thickness=lambda x: HEIGHT + 100 * np.cos(wave * x[0]), extra_terms=terms
    )
    cryofem.Simulation(sheet, step=10.0).run(50)

    cell = LENGTH / 8
    damping = 1e3 * (2 * np.sin(wave * cell / 2) / cell) ** 2
    mean, amplitude = HEIGHT / 1.01**5, 100 / (1.01 + 10 * damping) ** 5
    assert sheet.thickness([0, LENGTH / 2]) == pytest.approx([mean + amplitude, mean - amplitude])
    found = sheet.diagnostics()
    assert found["extra_terms_km3"] == pytest.approx((HEIGHT - mean) * LENGTH / 1e6)
    assert found["mass_budget_error"] < 1e-13


@BOTH_PATHS
def test_a_loss_takes_only_the_ice_that_there_is(reference):
    class Rate(cryofem.Process):
        def declare(self, state):
            state.add("loss", 3.0, units="m yr-1", meaning="a loss")

    sheet = still_ice(
        reference,
        thickness=lambda x: np.where(x[0] < LENGTH / 2 - 1, 5.0, HEIGHT),
        mass_balance=-1.0,
        extra_terms=lambda _, v, measures, state: state.field("loss") * v * measures.area,
        processes=[Rate()],
    )
    cryofem.Simulation(sheet, step=1.0).run(3)
    assert sheet.thickness([1e3, 5e3]) == pytest.approx([0, HEIGHT - 12], abs=1e-6)
    assert sheet.diagnostics()["mass_budget_error"] < 1e-13


@pytest.mark.parametrize("model", [cryofem.ShallowShelf, cryofem.MarineStokes])
def test_the_implicit_velocity_anticipates_a_term_as_it_does_the_mass_balance(model):
    def run(**loss):
        flow = marine.stream(
            model, sides={"left": 200.0}, solver=cryofem.SolverOptions(tolerance=1e-9)
        )
        return gathered_state(marine.evolve(flow, 2, 1.0, **loss))

    term = run(extra_terms=lambda _, v, measures: 5 * v * measures.area)
    ablation = run(mass_balance=-5.0)
    for name in ("thickness", "velocity"):
        assert term[name] == pytest.approx(ablation[name], abs=1e-4)


@BOTH_PATHS
def test_a_heat_source_gives_its_parabola(reference, caplog):
    sheet = still_ice(reference, heat=lambda _, v, measures: -1e3 * v * measures.volume)
    sigma = np.linspace(0, 1, 5)
    exact = 1e3 * HEIGHT**2 * (1 - sigma**2) / (2 * CONDUCTIVITY)
    assert steady_profile(sheet, sigma) == pytest.approx(exact, abs=1e-7)
    assert "reference path" not in caplog.text


@BOTH_PATHS
def test_warming_towards_a_temperature_gives_its_cosh(reference):
    scale = 500.0

    def warming(_, v, measures, temperature):
        return CONDUCTIVITY / scale**2 * (temperature - SURFACE - 10) * v * measures.volume

    sigma = np.linspace(0, 1, 5)
    exact = 10 * (1 - np.cosh(sigma * HEIGHT / scale) / np.cosh(HEIGHT / scale))
    found = steady_profile(still_ice(reference, heat=warming, layers=8), sigma)
    assert found == pytest.approx(exact, abs=1e-4)


def test_both_paths_follow_a_nonlinear_source_in_sinking_ice():
    def source(_, v, measures, temperature, melting_point):
        return -100 * (melting_point - temperature) ** 2 * v * measures.volume

    def run(reference):
        sheet = still_ice(reference, heat=source, mass_balance=0.5)
        cryofem.Simulation(sheet, step=20.0).run(60)
        return gathered_state(sheet)["enthalpy"]

    tuned = run(False)
    assert np.ptp(tuned) > 1e3
    assert tuned == pytest.approx(run(True), abs=1e-2)


@pytest.mark.slow
def test_stiff_warming_to_the_melting_point_reaches_a_steady_state_in_flowing_ice():
    def warming(_, v, measures, temperature, melting_point):
        return -CONDUCTIVITY / 100**2 * (melting_point - temperature) * v * measures.volume

    plain, warmed = ice_cap("sia", 2, 16), ice_cap("sia", 2, 16, heat=warming)
    plain.equilibrate(tolerance=0.01)
    warmed.equilibrate(tolerance=0.01)
    cold, warm = (sheet.thermal.temperature_profile([150e3] * 2, 0.5) for sheet in (plain, warmed))
    assert cold + 1 < warm <= 273.15


def conduction(enthalpy, v, measures):
    added = CONDUCTIVITY / ICE.heat_capacity * enthalpy.dx(1) * v.dx(1)
    return (added - 1e3 * v) * measures.volume


def bed_heat(_, v, measures):
    return -1e3 * HEIGHT / 4 * v * measures.bed


@pytest.mark.parametrize(
    ("term", "reason"), [(conduction, "takes a derivative"), (bed_heat, "over a face")]
)
def test_other_terms_move_the_enthalpy_to_the_reference_path(term, reason, caplog):
    found = steady_profile(still_ice(heat=term), [0])
    assert found == pytest.approx([1e3 * HEIGHT**2 / (4 * CONDUCTIVITY)], abs=1e-7)
    (notice,) = [record.message for record in caplog.records if "reference path" in record.message]
    assert term.__name__ in notice
    assert reason in notice


def test_a_checkpoint_holds_the_constants_and_the_account_of_terms(shared_tmp_path):
    def simulation():
        rate = []
        sheet = still_ice(
            extra_terms=lambda _, v, measures: rate[0] * v * measures.area,
            heat=lambda _, v, measures: -1e3 * rate[0] * v * measures.volume,
        )
        rate.append(fem.Constant(sheet.mesh.domain, 1.0))
        return cryofem.Simulation(sheet, step=1.0), sheet, rate[0]

    (first, sheet, rate), (second, restored, _) = simulation(), simulation()
    rate.value = 2.0
    first.run(2)
    cryofem.save_checkpoint(first, shared_tmp_path / "saved.nc")
    cryofem.load_checkpoint(second, shared_tmp_path / "saved.nc")
    first.run(4)
    second.run(4)
    assert restored.diagnostics() == pytest.approx(sheet.diagnostics())
    assert restored.thickness([0.0]) == pytest.approx(HEIGHT - 8)
    assert gathered_state(restored)["enthalpy"] == pytest.approx(gathered_state(sheet)["enthalpy"])


@pytest.mark.parametrize("argument", ["extra_terms", "heat"])
@pytest.mark.parametrize(
    ("term", "words"),
    [
        (3.0, "must be a function"),
        (lambda x, v: x * v, "must take the unknown"),
        (lambda x, v, measures, speed: x, "may ask for .*state by name"),
        (lambda x, v, measures: x * v, "must return a form"),
        (lambda x, v, measures: x * v * ufl.dx, "must return a form"),
        (lambda x, v, measures: x * v * measures.lake, "failed: AttributeError"),
        (lambda x, v, m: x * whole(m), "be linear in"),
        (lambda x, v, m: v * v * whole(m), "be linear in"),
        (lambda x, v, m: (v + x) * whole(m), "be linear"),
    ],
)
def test_what_is_no_term_is_refused_before_the_first_step(argument, term, words):
    with pytest.raises(cryofem.InputError, match=words):
        cryofem.Simulation(still_ice(**{argument: term})).run(1)
