"""Users' processes on land ice, and the bed that they may move."""

import logging
import sys
from functools import partial

from mpi4py import MPI
import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.base.parallel import on_root
from cryofem.files.writing.results import States
from cryofem.viewer.scene import Choice, Scene
from support import marine
from support.examples import Rebound, ThinFrontsCalve
from support.sheets import gathered_state

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
stream = partial(marine.stream, sides={"left": 200})


def process(**methods):
    return type("Mine", (cryofem.Process,), {n: staticmethod(f) for n, f in methods.items()})()


def fails_once(after):
    """On the last rank alone, when the processes before it have done their work."""
    failures = []

    def advance(state, time, step):
        if time >= after and not failures:
            failures.append(time)
            if state.comm.rank == state.comm.size - 1:
                raise cryofem.SolverError("not yet")

    return process(advance=advance), failures


def slab(*processes, friction=None, **options):
    footprint = cryofem.interval(40e3, 5e3, periodic=True)
    tilt = options.pop("tilt", 0.0)
    mesh = cryofem.ExtrudedMesh(
        footprint, 2, tilt=[tilt], base=lambda x: 500 + tilt * x[0], thickness=1000
    )
    flow = cryofem.ShallowIce(mesh, friction=friction(mesh) if friction else None)
    return cryofem.IceSheet(flow, processes=processes, **options)


def shelf(*processes, comm=WORLD):
    """A stream that feeds a thinning shelf, with open sea beyond it."""
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(80e3, 2e3, comm=comm),
        1,
        base=lambda x: -300 - x[0] / 500,
        thickness=lambda x: np.interp(x[0], [0, 30.5e3, 45e3, 60e3], [750, 400, 300, 230], right=0),
        comm=comm,
    )
    flow = cryofem.ShallowShelf(
        mesh,
        cryofem.Glen(1e-17),
        friction=cryofem.Weertman(1e4),
        sides={"left": 200},
        constants=marine.CONSTANTS,
    )
    return cryofem.IceSheet(flow, mass_balance=0.5, processes=processes)


EXAMPLES = {"unloaded_bed": lambda: Rebound(20), "calved": ThinFrontsCalve}


def same_state(first, second, tolerance):
    first, second = gathered_state(first), gathered_state(second)
    assert first.keys() == second.keys()
    for name, values in first.items():
        assert second[name] == pytest.approx(values, rel=tolerance, abs=tolerance), name


@pytest.mark.parametrize("tilt", [0.0, -1e-3])
def test_a_loaded_bed_sinks_exponentially(tilt):
    sheet = slab(Rebound(), tilt=tilt)
    sheet.state.add_ice(330)
    cryofem.Simulation(sheet, step=1000).run(3000)
    bed = 500 + tilt * sheet.state.x[0] - 91 * (1 - np.exp(-1))
    assert sheet.state["bed"] == pytest.approx(bed, abs=1e-6)
    assert sheet.state["surface"] == pytest.approx(bed + 1330, abs=1e-6)
    assert sheet.diagnostics()["surface_gain_km3"] == pytest.approx(0.33 * 40)


@pytest.mark.parametrize("model", [cryofem.ShallowShelf, cryofem.MarineStokes])
def test_ice_on_a_moved_bed_is_that_on_a_bed_built_there(model):
    def bed(x):
        return -300 - x[0] / 500 + 30 * np.sin(x[0] / 20e3)

    moved, built = (
        cryofem.IceSheet(stream(model)),
        cryofem.IceSheet(stream(model, bed=bed)),
    )
    before = moved.grounding_line()
    moved.state["bed"] = bed(moved.state.x)
    assert moved.grounding_line()[0, 0] > before[0, 0] + 1e3
    for sheet in (moved, built):
        cryofem.Simulation(sheet, step=0.5).run(1)
    same_state(moved, built, 1e-6)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_restarts_on_other_ranks_and_survives_a_retry(name, shared_tmp_path):
    path, (stumbling, failures) = shared_tmp_path / "saved.nc", fails_once(after=2)
    unbroken = cryofem.Simulation(shelf(EXAMPLES[name](), stumbling), step=1)
    unbroken.run(4)
    assert failures == [2]

    def on_one_rank():
        """With the shorter steps that follow the failure, but without it."""
        first = cryofem.Simulation(shelf(EXAMPLES[name](), comm=MPI.COMM_SELF), step=1)
        for end in (2, 2.5, 3.5):
            first.run(end)
        cryofem.save_checkpoint(first, path)

    on_root(WORLD, on_one_rank)
    resumed = cryofem.Simulation(shelf(EXAMPLES[name]()), step=1)
    cryofem.load_checkpoint(resumed, path)
    resumed.run(4)
    same_state(unbroken.model, resumed.model, 1e-12 if WORLD.size == 1 else 1e-7)
    totals, plain = resumed.model.diagnostics(), cryofem.Simulation(shelf(), step=1)
    assert totals == pytest.approx(unbroken.model.diagnostics(), rel=1e-9, abs=1e-13)
    assert totals["mass_budget_error"] < 1e-13
    plain.run(4)
    effect = abs(resumed.model.state["surface"] - plain.model.state["surface"]).max()
    assert WORLD.allreduce(effect, op=MPI.MAX) > 0.1


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_saved_and_shown(name, shared_tmp_path):
    sheet, path = shelf(EXAMPLES[name]()), shared_tmp_path / "fields.nc"
    cryofem.Simulation(sheet, step=1).run(2)
    cryofem.save_fields(sheet, path)
    saved = on_root(WORLD, lambda: cryofem.open_results(path))
    for field in (name, "bed"):
        assert saved[field].units == "m"
        assert saved[field].values == pytest.approx(
            gathered_state(sheet)[field if field == "bed" else f"field_{name}"]
        )
    assert np.ptp(saved[name].values) > 100
    if WORLD.size == 1:
        scene = Scene(States(path), Choice(name, 0), off_screen=True)
        assert scene.skin["shown"].max() == pytest.approx(saved[name].values.max())
        scene.plotter.close()


@pytest.mark.parametrize("model", [cryofem.ShallowShelf, cryofem.MarineStokes])
@pytest.mark.parametrize("change", [-200, 150])
def test_flotation_follows_the_ice_that_is_added_or_removed(model, change):
    state = cryofem.IceSheet(stream(model)).state
    (state.add_ice if change > 0 else state.remove_ice)(abs(change))
    draught = 0.9 * state["thickness"]
    assert state["base"] == pytest.approx(np.maximum(state["bed"], -draught))
    assert np.array_equal(state["floating"], draught < -state["bed"])


def test_ice_that_extends_a_shelf_stays():
    sheet = shelf()
    cryofem.Simulation(sheet, step=0.01).run(0.01)
    x = sheet.state.x[0]
    sheet.state.add_ice(230 * ((x > 60e3) & (x <= 72e3)))
    cryofem.Simulation(sheet, step=0.01).run(0.01)
    assert sheet.diagnostics()["calving_km3"] == 0
    assert np.array_equal(sheet.state["front"], x == 72e3)


@pytest.mark.parametrize("model", [cryofem.ShallowIce, cryofem.BlatterPattyn])
def test_grounded_ice_has_its_front_at_the_sea(model):
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(20e3, 2e3), 2, base=-50, thickness=lambda x: 200 * (x[0] <= 10e3)
    )
    state = cryofem.IceSheet(model(mesh, sides={"left": "free-slip"}), calve=True).state
    assert np.array_equal(state["front"], state.x[0] == 10e3)


def test_a_write_into_part_of_the_bed_is_seen_by_a_solve():
    partly, wholly = (cryofem.IceSheet(stream(cryofem.ShallowShelf)) for _ in range(2))
    partly.state["bed"][partly.state.x[0] > 20e3] += 50
    wholly.state["bed"] += 50 * (wholly.state.x[0] > 20e3)
    for sheet in (partly, wholly):
        sheet.flow.solve()
    assert partly.flow.max_surface_speed == wholly.flow.max_surface_speed


def test_a_law_with_a_field_of_its_own_and_one_of_the_state_restarts(shared_tmp_path):
    def build():
        class Both:
            def __init__(self, mesh):
                self.drag = cryofem.map_field(mesh, 1e3)

            def stress(self, base):
                return self.drag * sheet.state.field("thickness") / 1e3 * base.speed

        sheet = slab(friction=Both, tilt=-1e-3, mass_balance=1.0)
        return cryofem.Simulation(sheet, step=1)

    first, second = build(), build()
    first.run(2)
    cryofem.save_checkpoint(first, shared_tmp_path / "saved.nc")
    cryofem.load_checkpoint(second, shared_tmp_path / "saved.nc")
    same_state(first.model, second.model, 0)


def test_subclasses_and_laws_are_read_as_before_there_were_processes():
    class Counting(cryofem.ShallowIce):
        solves = 0

        def solve(self):
            self.solves += 1
            return super().solve()

    class Stateful(cryofem.IceSheet):
        state = property(lambda _: "mine")

    class Mutable:
        drag = 1e3

        def stress(self, base):
            return self.drag * base.speed

    mesh, law = slab(tilt=-1e-3).mesh, Mutable()
    flow = Counting(mesh, friction=law)
    law.drag = 1e4
    thermal = cryofem.Enthalpy(mesh, surface_temperature=240, geothermal_flux=0.04)
    sheet = Stateful(flow, thermal)
    assert (sheet.equilibrate() + 1, sheet.state) == (flow.solves, "mine")
    assert flow.velocity.x.array[0] == pytest.approx(910 * 9.81 / 1e3)
    with pytest.raises(cryofem.InputError, match=r"flow_law: give Glen"):
        cryofem.Stokes(mesh, cryofem.Glen)


def test_the_calving_rule_books_what_it_takes():
    sheet = shelf(ThinFrontsCalve(limit=280))
    cryofem.Simulation(sheet).run(10)
    state = sheet.state
    assert state["thickness"][state["front"]].min(initial=280) > 279
    assert sheet.diagnostics()["calving_km3"] >= state.integrate(state["calved"]) / 1e6 > 2


def test_the_masks_tell_the_ice_apart():
    state = shelf().state
    x = state.x[0]
    assert np.array_equal(state["ice"], x <= 60e3)
    assert np.array_equal(state["grounded"], x <= 30e3)
    assert np.array_equal(state["floating"], (x > 30e3) & (x <= 60e3))
    assert np.array_equal(state["ocean"], x > 30e3)
    assert np.array_equal(state["front"], x == 60e3)
    assert not (state["lake"] | state["iceberg"]).any()
    assert state["base"] == pytest.approx(np.maximum(state["bed"], -0.9 * state["thickness"]))
    cut = cryofem.IceSheet(stream(cryofem.ShallowShelf)).state
    assert np.array_equal(cut["front"], cut.x[0] == 80e3)


@pytest.mark.parametrize("seed", range(3))
def test_the_budget_closes_whatever_is_added_and_removed(seed):
    """Each rank draws its own numbers, also for the vertices that it shares."""
    random = np.random.default_rng([seed, WORLD.rank])

    def advance(state, time, step):
        size = state.x.shape[1]
        state.add_ice(random.uniform(0, 2, size) * state["grounded"])
        state.remove_ice(random.uniform(0, 9, size), "quarrying")
        state.remove_ice(np.where(state["floating"] & (random.random(size) < 0.05), np.inf, 0))

    sheet = shelf(process(declare=lambda state: state.add_account("quarrying"), advance=advance))
    cryofem.Simulation(sheet, step=0.25).run(1)
    totals = sheet.diagnostics()
    assert totals["quarrying_km3"] > 0.3
    assert totals["mass_budget_error"] < 1e-13


@pytest.mark.parametrize("is_given_first", [True, False])
def test_a_law_follows_a_field_through_a_restart(is_given_first, shared_tmp_path, caplog):
    class Wetting(cryofem.Process):
        def law(self, mesh):
            self.given = cryofem.map_field(mesh, 1e3)
            return cryofem.LinearFriction(self.given) if is_given_first else self

        def stress(self, base):
            return self.drag * base.speed

        def declare(self, state):
            state.add("drag", self.given if is_given_first else 1e3, units="Pa yr m-1", meaning="β")
            self.drag = state.field("drag")

        def advance(self, state, time, step):
            state["drag"] /= 2**step

    def build():
        wetting = Wetting()
        return cryofem.Simulation(slab(wetting, friction=wetting.law, tilt=-1e-3), step=1)

    first, second = build(), build()
    first.run(2)
    cryofem.save_checkpoint(first, shared_tmp_path / "saved.nc")
    with caplog.at_level(logging.WARNING, "cryofem"):
        cryofem.load_checkpoint(second, shared_tmp_path / "saved.nc")
    assert not caplog.text
    flow = second.model.flow
    flow.solve()
    basal = flow.velocity.x.array[0]
    assert basal == pytest.approx(910 * 9.81 * 1000 * 1e-3 / 250, rel=1e-6)


@pytest.mark.parametrize("step", [None, 5.0])
def test_a_process_limits_the_step_and_adds_to_the_diagnostics(step):
    steps = []
    mine = process(
        advance=lambda state, time, step: steps.append(step),
        max_step=lambda state: 0.05 if WORLD.rank == WORLD.size - 1 else 1,
        diagnostics=lambda state: {"mean_bed_m": state.integrate(state["bed"]) / 40e3},
    )
    sheet = slab(mine)
    cryofem.Simulation(sheet, step=step).run(0.2)
    assert steps == pytest.approx([0.05] * 4)
    assert sheet.diagnostics()["mean_bed_m"] == pytest.approx(500)


def raise_a_local_error(state):
    class Pair(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} and {second}")

    state.remove_ice(10)
    raise Pair(1, 2)


def fail_before_a_total(state, time, step):
    if WORLD.rank == WORLD.size - 1:
        raise cryofem.SolverError("too long")
    state.integrate(state["bed"])


def on_the_last_rank(act):
    return {"advance": lambda state, time, step: WORLD.rank < WORLD.size - 1 or act(state)}


@pytest.mark.parametrize(
    ("methods", "kind", "words"),
    [
        (on_the_last_rank(lambda s: 1 / 0), ZeroDivisionError, "raised in Mine"),
        (on_the_last_rank(raise_a_local_error), Exception, "1 and 2"),
        (on_the_last_rank(lambda s: sys.exit("enough")), SystemExit, "enough"),
        ({"advance": fail_before_a_total}, cryofem.SolverError, "Mine: too long"),
        (on_the_last_rank(lambda s: s["bedrock"]), cryofem.InputError, "Mine: there is no field"),
        (on_the_last_rank(lambda s: s["thickness"].fill(0)), cryofem.InputError, "remove_ice"),
        (on_the_last_rank(lambda s: s.__setitem__("ice", 0)), cryofem.InputError, "ice cannot be"),
        (
            on_the_last_rank(lambda s: s.__setitem__("bed", [1, 2])),
            cryofem.InputError,
            "each point",
        ),
        (on_the_last_rank(lambda s: s["bed"].fill(np.nan)), cryofem.SolverError, "Mine made bed"),
        (on_the_last_rank(lambda s: s.remove_ice(-1)), cryofem.InputError, "positive"),
        (on_the_last_rank(lambda s: s.remove_ice(1, "melt")), cryofem.InputError, "add_account"),
        ({"advance": lambda s, *_: s.add_account("late")}, cryofem.InputError, "in declare"),
        ({"max_step": lambda _: 0}, cryofem.InputError, "max_step must"),
        ({"max_step": lambda _: 1e-20}, cryofem.InputError, "never end"),
    ],
)
def test_a_mistake_ends_all_ranks_and_leaves_the_state(methods, kind, words):
    sheet = slab(Rebound(), process(**methods), mass_balance=1.0)
    with pytest.raises(kind, match=words):
        cryofem.Simulation(sheet).run(1)
    assert np.all(sheet.state["thickness"] == 1000)
    assert np.all(sheet.state["bed"] == 500)
    assert np.all(sheet.state["surface"] == 1500)
    sheet.state.remove_ice(0)
    assert sheet.diagnostics()["calving_km3"] == 0


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([Rebound], r"give Rebound\(\)"),
        ([print], "no cryofem.Process"),
        ([process(other=print)], "does nothing"),
        ([process(declare=print, advnace=print)], "Is advance meant"),
        ([process(declare=lambda s: s.add("age", None, units="yr", meaning="a"))], "finite"),
        ([process(diagnostics=lambda s: {"loss (m/yr)": 1})], "one-word"),
        ([Rebound(), Rebound()], "'unloaded_bed' cannot name"),
        ([process(declare=lambda s: s.add("speed", 0, units="1", meaning="a"))], "taken"),
        ([process(declare=lambda s: s.add("age", 0, units="", meaning="a"))], "units"),
        ([process(diagnostics=lambda s: {"volume_km3": 1})], "already have"),
        ([process(diagnostics=lambda s: {"bed": s["bed"]})], "single numbers"),
    ],
)
def test_a_bad_declaration_is_named(given, words):
    with pytest.raises(cryofem.InputError, match=words):
        slab(*given).diagnostics()


def test_a_checkpoint_of_other_processes_is_told_of(shared_tmp_path, caplog):
    path = shared_tmp_path / "saved.nc"
    cryofem.save_checkpoint(cryofem.Simulation(slab(Rebound())), path)
    with caplog.at_level(logging.WARNING, "cryofem"):
        cryofem.load_checkpoint(cryofem.Simulation(slab(ThinFrontsCalve())), path)
    assert "holds the field unloaded_bed" in caplog.text
    assert "holds no field calved" in caplog.text
    quarry = process(declare=lambda state: state.add_account("quarrying"))
    cryofem.save_checkpoint(cryofem.Simulation(slab(quarry)), path)
    with pytest.raises(cryofem.InputError, match="account quarrying"):
        cryofem.load_checkpoint(cryofem.Simulation(slab()), path)


def test_no_output_can_be_hidden_by_a_field():
    mesh = cryofem.ExtrudedMesh(cryofem.interval(4e3, 1e3), 1, base=-100, thickness=500)
    thermal = cryofem.Enthalpy(mesh, surface_temperature=260, geothermal_flux=0.05)
    sheet = cryofem.IceSheet(cryofem.Coupled(mesh, friction=cryofem.Weertman(1e4)), thermal)
    snapshot = behind(sheet).snapshot()
    for name in snapshot.map_fields | snapshot.volume_fields:
        with pytest.raises(cryofem.InputError, match="taken"):
            sheet.state.add(name, 0, units="1", meaning="mine")
