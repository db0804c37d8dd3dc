"""The fields and constants of the laws across a checkpoint."""

import shutil

from mpi4py import MPI
import numpy as np
import pytest
import ufl
from dolfinx import fem

import cryofem
from cryofem.base.fronts import behind
from cryofem.base.parallel import on_root
from cryofem.experiments.framework.recording.stored_laws import StoredLaws
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.files.writing.checkpoint import Checkpoint
from cryofem.models.core.stored import Stored
from cryofem.models.land_ice.sheet.sheet import Sheet
from support import REPOSITORY, marine
from support.sheets import gathered_state, ice_cap

pytestmark = pytest.mark.mpi

WORLD, LENGTH = MPI.COMM_WORLD, 80e3
MODELS = {
    "sia": cryofem.ShallowIce,
    "ssa": cryofem.ShallowShelf,
    "blatter-pattyn": cryofem.BlatterPattyn,
    "stokes": cryofem.Stokes,
    "marine-stokes": cryofem.MarineStokes,
    "coupled": cryofem.Coupled,
}


def slab(comm=WORLD, dimension=1):
    footprint = (
        cryofem.interval(LENGTH, 4e3, periodic=True, comm=comm)
        if dimension == 1
        else cryofem.rectangle(LENGTH, LENGTH, 20e3, periodic=True, comm=comm)
    )
    plane = {"tilt": [-0.002, 0][:dimension], "surface": lambda x: 2000 - 0.002 * x[0]}
    return cryofem.ExtrudedMesh(footprint, 2, thickness=1000, comm=comm, **plane)


def wave(x):
    return 300 + 100 * np.sin(2 * np.pi * x[0] / LENGTH)


def simulate(flow):
    return cryofem.Simulation(cryofem.IceSheet(flow), step=0.25)


def sliding(first=1000.0, law=cryofem.LinearFriction):
    mesh = slab()
    drag = cryofem.map_field(mesh, first)
    return simulate(cryofem.BlatterPattyn(mesh, friction=law(drag))), drag


def speed_after(simulation, duration):
    simulation.run(duration)
    simulation.model.flow.solve()
    return simulation.model.flow.max_surface_speed


@pytest.fixture
def path(shared_tmp_path):
    return shared_tmp_path / "state.nc"


def test_a_fitted_drag_outlasts_a_restart(path, caplog):
    truth = sliding(wave)[0].model.flow
    truth.solve()
    unbroken, drag = sliding()
    cryofem.invert(unbroken.model.flow, drag, lambda x: truth.surface_velocity(x.T)[:, 0])
    unbroken.run(1)
    cryofem.save_checkpoint(unbroken, path)
    resumed, _ = sliding()
    cryofem.load_checkpoint(resumed, path)
    assert "friction: a field in coefficient takes the values of" in caplog.text
    assert speed_after(resumed, 2) == pytest.approx(speed_after(unbroken, 2), rel=1e-6)
    assert speed_after(resumed, 2) == pytest.approx(68.21, rel=1e-3)


class OwnFriction:
    def __init__(self, drag, thaw):
        self.parts = {"drag": drag, "thaw": thaw}

    def stress(self, base):
        return self.parts["drag"] / self.parts["thaw"] * base.speed


def with_every_kind(name, comm, dimension=1, *, changed):
    mesh = slab(comm, dimension)
    drag, thaw = cryofem.map_field(mesh, 1e3), fem.Constant(mesh.domain, 1.0)
    rate, walls = cryofem.map_field(mesh, 1e-16), fem.Constant(mesh.domain, 0.1)
    terms = {"extra_terms": lambda u, v, measures: walls * u[0] * v[0] * measures.volume}
    flow = MODELS[name](
        mesh, cryofem.Glen(rate), friction=OwnFriction(drag, thaw), **terms if name != "sia" else {}
    )
    if changed:
        drag.x.array[:] = cryofem.map_field(mesh, wave).x.array
        rate.x.array[:] *= drag.x.array / 100
        thaw.value, walls.value = 1.5, 0.05
    return simulate(flow)


@pytest.mark.parametrize(("name", "dimension"), [*((name, 1) for name in MODELS), ("ssa", 2)])
def test_what_was_set_by_hand_outlasts_a_restart_on_other_ranks(path, name, dimension):
    unbroken = with_every_kind(name, WORLD, dimension, changed=True)
    unbroken.run(0.5)
    cryofem.save_checkpoint(unbroken, path)
    resumed = with_every_kind(name, MPI.COMM_SELF, dimension, changed=False)
    cryofem.load_checkpoint(resumed, path)
    assert speed_after(resumed, 1) == pytest.approx(speed_after(unbroken, 1), rel=1e-4)


@pytest.mark.parametrize("element", [("DG", 0), ("Lagrange", 1)])
def test_a_function_of_any_space_is_stored(path, element):
    def build(comm):
        footprint = cryofem.interval(LENGTH, 8e3, comm=comm)
        mesh = cryofem.ExtrudedMesh(footprint, 2, base=0, thickness=500, comm=comm)
        field = fem.Function(fem.functionspace(mesh.domain, element))
        x = field.function_space.tabulate_dof_coordinates()
        flow = cryofem.BlatterPattyn(mesh, cryofem.Glen(1e-16 * (1 + field)))
        return simulate(flow), field, x[:, 0] / 1e4 + x[:, 1] / 70

    saved, field, pattern = build(WORLD)
    field.x.array[:] = pattern
    cryofem.save_checkpoint(saved, path)
    resumed, field, pattern = build(MPI.COMM_SELF)
    cryofem.load_checkpoint(resumed, path)
    assert field.x.array == pytest.approx(pattern)


def test_fields_find_their_places_in_whatever_order_they_were_made(path):
    def build(order):
        mesh = slab()
        fields = {name: cryofem.map_field(mesh, 1.0) for name in order}
        friction = cryofem.RegularisedCoulomb(**fields)
        return simulate(cryofem.ShallowShelf(mesh, friction=friction)), fields

    saved, fields = build(["coefficient", "coulomb_coefficient"])
    fields["coefficient"].x.array[:], fields["coulomb_coefficient"].x.array[:] = 2e4, 0.3
    cryofem.save_checkpoint(saved, path)
    resumed, fields = build(["coulomb_coefficient", "coefficient"])
    cryofem.load_checkpoint(resumed, path)
    assert [field.x.array[0] for field in fields.values()] == [0.3, 2e4]


def test_a_field_that_was_changed_before_its_flow_was_built_is_restored(path):
    mesh = slab()
    drag = cryofem.map_field(mesh, 1000.0)
    drag.x.array[:] = 300
    flow = cryofem.BlatterPattyn(mesh, friction=cryofem.LinearFriction(drag))
    cryofem.save_checkpoint(simulate(flow), path)
    for _ in range(2):  # and it stays so along a chain of restarts
        resumed, drag = sliding()
        cryofem.load_checkpoint(resumed, path)
        assert np.all(drag.x.array == 300)
        cryofem.save_checkpoint(resumed, path)


def test_a_program_keeps_the_values_that_it_chose(path, caplog):
    saved, fitted = sliding()
    cryofem.save_checkpoint(saved, path)
    cryofem.load_checkpoint(sliding()[0], path)
    assert not caplog.text
    built_otherwise, drag = sliding(500.0)
    cryofem.load_checkpoint(built_otherwise, path)
    assert np.all(drag.x.array == 500)

    fitted.x.array[:] = 300
    cryofem.save_checkpoint(saved, path)
    set_by_hand, drag = sliding()
    drag.x.array[:] = 150
    cryofem.load_checkpoint(set_by_hand, path)
    assert np.all(drag.x.array == 150)
    assert caplog.text.count("friction: a field in coefficient keeps this program's values") == 2


def test_a_number_may_change_and_the_temperature_is_no_parameter(path):
    assert not StoredLaws(behind(ice_cap("sia"))).arrays()
    cryofem.save_checkpoint(simulate(cryofem.ShallowIce(slab(), cryofem.Glen(1e-16))), path)
    softer, plain = (simulate(cryofem.ShallowIce(slab(), cryofem.Glen(a))) for a in (2e-16, 1e-16))
    cryofem.load_checkpoint(softer, path)
    assert speed_after(softer, 0) == pytest.approx(2 * speed_after(plain, 0))


def test_a_field_may_replace_a_number(path):
    cryofem.save_checkpoint(sliding(law=lambda _: cryofem.LinearFriction(1e3))[0], path)
    resumed, drag = sliding(500.0)
    cryofem.load_checkpoint(resumed, path)
    assert np.all(drag.x.array == 500)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda _: cryofem.LinearFriction(1e3), "friction has a field .* no field or constant"),
        (lambda drag: cryofem.LinearFriction(drag * drag.copy() / 1e3), "friction .* and a field"),
        (cryofem.Budd, "friction is a LinearFriction, but this model's is a Budd"),
    ],
)
def test_other_laws_are_refused_and_nothing_changes(path, law, message):
    saved, drag = sliding()
    drag.x.array[:] = 300
    saved.run(0.5)
    cryofem.save_checkpoint(saved, path)
    other, drag = sliding(law=law)
    with pytest.raises(cryofem.InputError, match=rf"state\.nc: the checkpoint's {message}"):
        cryofem.load_checkpoint(other, path)
    assert other.steps == 0
    assert np.all(drag.x.array == 1000)
    assert not other.model.flow.velocity.x.array.any()


def test_extra_terms_may_use_what_is_defined_after_the_flow(path):
    def build():
        def terms(u, v, measures):
            return walls * u[0] * v[0] * measures.volume

        flow = cryofem.BlatterPattyn(slab(), extra_terms=terms)
        walls = fem.Constant(flow.mesh.domain, 0.1)
        return simulate(flow), walls

    (saved, changed), (resumed, walls) = build(), build()
    changed.value = 0.7
    cryofem.save_checkpoint(saved, path)
    cryofem.load_checkpoint(resumed, path)
    assert walls.value == 0.7


@pytest.mark.parametrize("name", ["marine-stokes", "coupled"])
def test_a_melting_shelf_resumes_exactly(path, name):
    def build():
        sheet = cryofem.IceSheet(marine.stream(MODELS[name], resolution=4e3), shelf_melt=5)
        return cryofem.Simulation(sheet, step=0.5)

    unbroken, resumed = build(), build()
    unbroken.run(1)
    cryofem.save_checkpoint(unbroken, path)
    cryofem.load_checkpoint(resumed, path)
    for duration in (1, 2):
        assert speed_after(resumed, duration) == pytest.approx(speed_after(unbroken, duration))
    thickness = [gathered_state(s.model)["thickness"] for s in (resumed, unbroken)]
    assert thickness[0] == pytest.approx(thickness[1], rel=1e-9)


def test_a_run_of_version_1_marks_what_it_lacks_and_goes_on_in_the_present_one(
    shared_tmp_path, monkeypatch
):
    folder, old = shared_tmp_path / "run", REPOSITORY / "tests" / "fixtures" / "land-ice-1"
    on_root(WORLD, lambda: shutil.copytree(old, folder))
    state, arrays = Sheet.stored, {}

    def with_newer_arrays(sheet):
        return state(sheet) | {
            "marked": Stored(arrays["marked"], since=2),
            "zeroed": Stored(arrays["zeroed"], since=2, if_absent=0.0),
        }

    def restart(filling):
        arrays.update(marked=np.full(2, filling), zeroed=np.full(2, filling))
        with Checkpoint(folder / "checkpoint.nc", WORLD) as file:
            version = file.version
        run_case(WORLD, *prepare(WORLD, str(old / "settings.toml"), []), folder, restart=True)
        assert np.isnan(arrays["marked"]).all()
        assert np.all(arrays["zeroed"] == 0)
        return version

    monkeypatch.setattr(Sheet, "stored", with_newer_arrays)
    assert [restart(1.0), restart(2.0)] == [1, 4]


def test_a_sea_ice_law_cannot_hold_what_a_checkpoint_would_lose():
    class Tunable(cryofem.ViscousPlastic):
        def strength(self, thickness, concentration):
            return factor * super().strength(thickness, concentration)

    factor = ufl.as_ufl(fem.Constant(slab().domain, 1.0))
    grid = cryofem.SeaIceGrid(np.linspace(0, 8e3, 9), np.linspace(0, 8e3, 9))
    with pytest.raises(cryofem.InputError, match="Constant in a sea-ice law"):
        cryofem.SeaIce(grid, thickness=1, concentration=1, rheology=Tunable())
