"""Every model gives the tuned path's answer from its forms, and follows a change in them."""

from functools import partial

import numpy as np
import pytest

import cryofem
from cryofem import forms
from support import marine
from support.sheets import gathered_state, ice_cap
from support.slabs import slab
from support.still import CONDUCTIVITY, HEIGHT, steady_profile, still_ice

pytestmark = pytest.mark.mpi


def solver(reference, model="stokes"):
    tight = {} if model in ("sia", cryofem.ShallowIce) else {"tolerance": 1e-9}
    return cryofem.SolverOptions(reference=reference, **tight)


def after(sheet, steps, step):
    cryofem.Simulation(sheet, step=step).run(steps * step)
    assert sheet.diagnostics()["mass_budget_error"] < 1e-11
    return gathered_state(sheet) | sheet.diagnostics()


def require_agreement(tuned, reference, names):
    for name in names:
        scale = np.abs(tuned[name]).max()
        assert scale > 0, name
        assert np.abs(reference[name] - tuned[name]).max() < 1e-6 * scale, name


@pytest.mark.parametrize(
    ("model", "dimension"), [("sia", 1), ("sia", 2), ("blatter-pattyn", 1), ("stokes", 1)]
)
def test_a_polythermal_cap_through_time(model, dimension):
    def run(reference):
        sheet = ice_cap(model, dimension, 10, solver=solver(reference, model))
        sheet.equilibrate(tolerance=1.0)
        return after(sheet, 4, 5.0)

    names = "thickness", "thickness_rate", "enthalpy", "basal_melt_rate", "basal_melt_km3"
    require_agreement(run(False), run(True), names)


@pytest.mark.parametrize("model", [cryofem.ShallowShelf, cryofem.MarineStokes, cryofem.Coupled])
def test_a_marine_stream_through_time(model):
    def run(reference):
        flow = marine.stream(model, sides={"left": 200.0}, solver=solver(reference))
        return after(cryofem.IceSheet(flow, mass_balance=0.3, shelf_melt=1.0), 3, 0.5)

    require_agreement(run(False), run(True), ["thickness_rate", "velocity", "outflow_km3"])


def test_shallow_ice_on_a_stretched_map_with_a_cliff_an_inflow_and_free_sides():
    def run(reference):
        plain = cryofem.rectangle(40e3, 30e3, 5e3)
        wobble = 1e3 * np.sin(plain.points[:, ::-1] / 3e3)
        mesh = cryofem.ExtrudedMesh(
            cryofem.Footprint(plain.points + wobble, plain.cells, plain.boundaries),
            3,
            base=lambda x: 2000 - 0.01 * x[0] + 900 * (np.hypot(*(x - 15e3)) < 5e3),
            thickness=lambda x: 400.0 * (np.hypot(*(x - 15e3)) > 5e3),
            crs="+proj=stere +lat_0=90 +lat_ts=70 +R=3000000",
        )
        options = {"friction": cryofem.LinearFriction(2e4), "sides": {"left": 30.0}}
        flow = cryofem.ShallowIce(mesh, solver=solver(reference, "sia"), **options)
        state = after(cryofem.IceSheet(flow, mass_balance=-0.5), 3, 1.0)
        flow.solve()
        return state | {"speed": flow.max_surface_speed}

    require_agreement(run(False), run(True), ["thickness_rate", "outflow_km3", "speed"])


def test_shallow_ice_on_a_tilted_periodic_bed():
    def run(reference):
        mesh = slab(1, geometry_degree=1)
        flow = cryofem.ShallowIce(mesh, solver=solver(reference, "sia"))
        return after(cryofem.IceSheet(flow), 3, 0.5)

    require_agreement(run(False), run(True), ["thickness_rate"])


def change(monkeypatch, module, name, changed):
    monkeypatch.setattr(module, name, partial(changed, getattr(module, name)))


def test_doubling_the_shallow_ice_flux_is_doubling_the_rate_factor(monkeypatch):
    def run(rate_factor, reference):
        mesh, law = slab(1, geometry_degree=1), cryofem.Glen(rate_factor)
        flow = cryofem.ShallowIce(mesh, law, solver=solver(reference, "sia"))
        return after(cryofem.IceSheet(flow), 3, 0.5)

    change(monkeypatch, forms.shallow_ice, "diffusivity", lambda form, *given: 2 * form(*given))
    require_agreement(run(2e-16, False), run(1e-16, True), ["thickness_rate"])


def test_a_change_to_the_thickness_form_changes_the_run(monkeypatch):
    def halved(form, *given, gain, **named):
        return form(*given, gain=gain / 2, **named)

    change(monkeypatch, forms.thickness, "residual", halved)
    sheet = still_ice(reference=True, mass_balance=1.0)
    cryofem.Simulation(sheet, step=5.0).run(10)
    assert sheet.thickness([0.0]) == pytest.approx(HEIGHT + 5)


def test_a_change_to_the_enthalpy_form_changes_the_run(monkeypatch):
    def halved(form, *given, potential, **named):
        return form(*given, potential=potential / 2, **named)

    change(monkeypatch, forms.enthalpy, "residual", halved)
    sheet = still_ice(reference=True, heat=lambda _, v, measures: -1e3 * v * measures.volume)
    assert steady_profile(sheet, [0]) == pytest.approx(1e3 * HEIGHT**2 / CONDUCTIVITY)


def test_shallow_ice_refuses_other_solver_options():
    with pytest.raises(cryofem.InputError, match="takes only reference"):
        ice_cap("sia", solver=cryofem.SolverOptions(tolerance=1e-3))
