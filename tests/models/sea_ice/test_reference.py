"""The reference path runs from the forms, and gives the tuned path's answer."""

from mpi4py import MPI
import numpy as np
import pytest
import ufl
import xarray

import cryofem
from cryofem.base.fronts import behind
from cryofem.base.parallel import on_root
from cryofem.experiments.sea_ice.benchmark import first_thickness
from cryofem.forms.seaice import momentum, transport
from cryofem.kernels.seaice import layout
from support.cases import run
from support.floes import box, stormy
from support.processes import Thaw

pytestmark = pytest.mark.mpi
slow = pytest.mark.slow
WORLD = MPI.COMM_WORLD
LAND = np.arange(42).reshape(7, 6) % 19 == 1
SMALL_PLANET = "+proj=stere +lat_0=90 +R=600000"
ROUND_OFF = 1e-11


def storm(reference, grid=None, **options):
    """Over islands, with open water in one corner. An unstable α would amplify round-off."""
    ice = stormy(
        box(land=LAND, **grid or {}),
        thickness=lambda x: first_thickness(x) * (x.sum(axis=0) < 800e3),
        concentration=lambda x: 1.0 * (x.sum(axis=0) < 800e3),
        tracers={"snow": lambda x: np.sin(x[0] / 1e5)},
        solver=cryofem.MevpOptions(subcycles=12, alpha=500, beta=500, reference=reference),
        **options,
    )
    return cryofem.Simulation(ice, step=3600)


def after(simulation, steps):
    """All unknowns, over the whole grid."""
    simulation.run(3600 * steps)
    store = behind(simulation.model).store
    velocity = store.velocity.swapaxes(0, 1)[: store.nodes.owned]
    stress = layout.load_stress(store.grid, store.mevp.stress)
    return [store.grid.gather(part) for part in (velocity, *stress, *store.tracers.modes.values())]


def distance(ours, theirs):
    return max(np.abs(a - b).max() / np.abs(b).max() for a, b in zip(ours, theirs, strict=True))


@pytest.mark.parametrize(
    ("grid", "degrees"),
    [
        ({}, (2, 2)),
        ({"periodic": True}, (2, 2)),
        ({"periodic": "x", "distorted": False}, (1, 1)),
        ({"periodic": "y"}, (1, 0)),
        ({"crs": SMALL_PLANET}, (2, 2)),
        ({"crs": SMALL_PLANET, "periodic": True}, (1, 1)),
    ],
)
def test_the_paths_agree_through_several_steps(grid, degrees):
    spaces = dict(zip(("velocity_degree", "tracer_degree"), degrees, strict=True))
    tuned, reference = (after(storm(path, grid, **spaces), 5) for path in (False, True))
    assert np.abs(tuned[0]).max() > 0.02
    assert distance(reference, tuned) < ROUND_OFF


@slow
def test_they_agree_with_a_users_rheology_and_process():
    class Syrup:
        def strength(self, thickness, concentration):
            return 2e9 * thickness * ufl.sqrt(concentration)

        def stress(self, strain_rate, strength):
            return 2 * strength * strain_rate

    class Slow(Thaw):
        def advance(self, state, time, step):
            super().advance(state, time, step / 100)

    options = {"velocity_degree": 1, "tracer_degree": 1, "rheology": Syrup()}
    tuned, reference = (after(storm(p, processes=[Slow()], **options), 3) for p in (False, True))
    assert distance(reference, tuned) < ROUND_OFF
    assert distance(after(storm(False, **options), 3), tuned) > 1e-3


@pytest.mark.parametrize("first", [False, True])
def test_a_run_restarts_on_the_other_path_and_other_ranks(shared_tmp_path, first):
    def on_one_rank():
        simulation = storm(first, {"periodic": True, "comm": MPI.COMM_SELF})
        simulation.run(7200)
        cryofem.save_checkpoint(simulation, shared_tmp_path / "ice.nc")
        return after(simulation, 4)

    unbroken, resumed = on_root(WORLD, on_one_rank), storm(not first, {"periodic": True})
    cryofem.load_checkpoint(resumed, shared_tmp_path / "ice.nc")
    assert distance(after(resumed, 4), unbroken) < ROUND_OFF


@pytest.mark.parametrize(
    ("module", "name"),
    [
        pytest.param(module, name, marks=[] if name in ("stress_divergence", "tendency") else slow)
        for module, more in ((momentum, ["stress_update", "velocity_update"]), (transport, []))
        for name in (*module.__all__, *more)
    ],
)
def test_a_changed_form_changes_the_reference_run(monkeypatch, module, name):
    spaces = {"velocity_degree": 1, "tracer_degree": 1}
    before, form = after(storm(True, **spaces), 2), getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given, **named: 0.9 * form(*given, **named))
    assert distance(after(storm(True, **spaces), 2), before) > 1e-4


@pytest.mark.parametrize(
    "settings",
    [
        ["seaice-advection", "level=1", "tracer_degree=0", "distorted=true"],
        pytest.param(
            ["seaice-advection", "level=1", "tracer_degree=1", "experiment=ring"], marks=slow
        ),
    ],
)
def test_the_transport_case_runs_from_the_form(shared_tmp_path, monkeypatch, settings):
    monkeypatch.setattr("cryofem.experiments.sea_ice.advection.save_figure", lambda *_: None)
    forms, tendency = [], transport.tendency
    monkeypatch.setattr(transport, "tendency", lambda *given: forms.append(1) or tendency(*given))
    tuned, reference = (
        run(shared_tmp_path / path, *settings, "frames=0", f"solver.reference={path}").results
        for path in ("false", "true")
    )
    assert len(forms) == 1
    assert reference == pytest.approx(tuned, rel=ROUND_OFF, abs=1e-14)


SEA = "mesh.x=[0, 6e4]", "mesh.y=[0, 5e4]", "inputs.thickness=1", "inputs.concentration=0.9"


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param(["seaice-benchmark", "mesh.resolution=64km"], marks=slow),
        ["seaice", *SEA, "mesh.resolution=1e4", "inputs.wind_x=10"],
    ],
)
def test_a_case_restarts_on_the_reference_path(undrawn, monkeypatch, settings):
    settings = [*settings, "solver.subcycles=10", "time.frames=0"]
    run(undrawn / "whole", *settings, "time.duration=600")
    run(undrawn / "parts", *settings, "time.duration=240")
    forms, update = [], momentum.stress_update
    monkeypatch.setattr(momentum, "stress_update", lambda *given: forms.append(1) or update(*given))
    run(undrawn / "parts", settings[0], "time.duration=600", "solver.reference=true", restart=True)
    assert len(forms) == 1
    whole, parts = (xarray.load_dataset(undrawn / name / "cells.nc") for name in ("whole", "parts"))
    names = "velocity_x", "velocity_y", "thickness", "shear"
    assert distance([parts[n].values for n in names], [whole[n].values for n in names]) < ROUND_OFF


def test_reference_must_be_true_or_false():
    with pytest.raises(cryofem.InputError, match="True or False"):
        cryofem.MevpOptions(reference="false")
