from dataclasses import replace

import numpy as np
import pytest

import cryofem
from cryofem import Coupled, Coupling, MarineStokes
from cryofem.base.fronts import behind
from cryofem.forms.elements.spaces import columns
from support.marine import CONSTANTS, evolve, ramp, ramp_speed, stream

pytestmark = pytest.mark.mpi

NEAR = Coupling(distance=14e3)


def seaward(x):
    return x[0] >= 100e3


def horizontal(flow):
    flow.solve()
    return behind(flow).space.nodes.gather(columns(flow.velocity)[..., :-1])


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("stokes_iterations", [None, 3])
def test_the_ramp_has_the_speed_of_stokes(dimension, stokes_iterations):
    coupling = Coupling(within=seaward, stokes_iterations=stokes_iterations)
    flow = ramp(Coupled, dimension, 20e3, coupling=coupling)
    velocity, x = (
        horizontal(flow),
        behind(flow).space.nodes.gather(behind(flow).space.nodes.points[:, 0]),
    )
    assert velocity[..., 0] == pytest.approx(ramp_speed(x)[:, None] + np.zeros(5), rel=3e-3)
    assert flow.shelf_fraction == 0.5
    assert behind(flow).results()["coupling_iterations"] == (2 if stokes_iterations else 1)


@pytest.mark.parametrize("stokes_iterations", [None, 3])
def test_side_drag_passes_through_a_curved_interface(stokes_iterations):
    def channel(model, **options):
        footprint = cryofem.rectangle(60e3, 30e3, 7.5e3)
        mesh = cryofem.ExtrudedMesh(footprint, 1, base=-2e3, thickness=lambda x: 400 - x[0] / 400)
        sides = dict.fromkeys(["left", "front", "back"], lambda _: [0, 0, None])
        return model(mesh, sides=sides, constants=CONSTANTS, **options)

    coupling = Coupling(
        within=lambda x: x[0] > 20e3 + 15e3 * np.sin(np.pi * x[1] / 30e3),
        stokes_iterations=stokes_iterations,
    )
    stokes, flow = horizontal(channel(MarineStokes)), channel(Coupled, coupling=coupling)
    assert np.abs(horizontal(flow) - stokes).max() < 0.02 * stokes.max()
    assert behind(flow).results()["coupling_iterations"] == (13 if stokes_iterations else 1)


def test_stokes_is_neither_assembled_nor_solved_in_the_shelf():
    def sizes(flow):
        flow.solve()
        equations = behind(flow).newton._equations
        (volume, *_), matrix = (
            equations._jacobian[0, 0]._integrals,
            equations._jacobian[0, 0].matrix,
        )
        counts = (
            len(volume._regions[volume._region][1]),
            matrix.blocks.size,
            equations._solver._numbering.owned,
        )
        return flow.mesh.comm.allreduce(np.array(counts))

    whole, half = sizes(ramp(MarineStokes)), sizes(ramp(Coupled, coupling=Coupling(within=seaward)))
    assert half / whole == pytest.approx([0.5, 0.5, 0.55], abs=0.03)


def test_the_interface_follows_the_line_and_nothing_is_compiled_again(monkeypatch):
    forcing = {"sea_level": lambda t: -2 * t}
    flow = stream(Coupled, coupling=NEAR)
    sheet = cryofem.IceSheet(flow, **forcing)
    simulation = cryofem.Simulation(sheet, step=2)
    simulation.run(2)
    first = flow.shelf_fraction
    with monkeypatch.context() as patch:
        patch.setattr("cryofem.kernels.assembly.load", None)
        simulation.run(40)
        flow.solve()
    ((line,),), interface = sheet.grounding_line(), 80e3 * (1 - flow.shelf_fraction)
    assert flow.shelf_fraction < first - 0.05
    assert 14e3 <= interface - line < 16e3
    stokes = evolve(stream(MarineStokes), 40, step=2, **forcing)
    x = np.linspace(0, 80e3, 41)
    assert line == pytest.approx(stokes.grounding_line()[0, 0], abs=100)
    assert sheet.thickness(x) == pytest.approx(stokes.thickness(x), rel=5e-3)
    assert sheet.diagnostics()["mass_budget_error"] < 1e-12


def test_a_restart_across_a_move_of_the_interface_equals_the_unbroken_run(shared_tmp_path):
    def simulation():
        sheet = cryofem.IceSheet(stream(Coupled, coupling=NEAR), sea_level=lambda t: -2 * t)
        return cryofem.Simulation(sheet, step=2)

    unbroken, resumed, path = simulation(), simulation(), shared_tmp_path / "state.nc"
    unbroken.run(10)
    cryofem.save_checkpoint(unbroken, path)
    fraction = unbroken.model.flow.shelf_fraction
    cryofem.load_checkpoint(resumed, path)
    for run in (unbroken, resumed):
        run.run(30)
    assert unbroken.model.flow.shelf_fraction != fraction
    for name, stored in behind(unbroken).stored().items():
        assert behind(resumed).stored()[name].values == pytest.approx(
            stored.values, rel=1e-9, abs=1e-8
        )


def falling_sea(stokes_iterations):
    """With explicit steps, in which the interface moves."""
    flow = stream(Coupled, coupling=replace(NEAR, stokes_iterations=stokes_iterations))
    sheet = cryofem.IceSheet(flow, sea_level=lambda t: -10 * t, fssa=False)
    return cryofem.Simulation(sheet, step=0.25)


@pytest.mark.parametrize(("cap", "counts"), [(1, (36, 29)), (3, (39, 16))])
def test_taking_turns_follows_the_one_system_through_time(cap, counts):
    together, in_turns = falling_sea(None), falling_sea(cap)
    flow, steps = behind(in_turns.model.flow), []

    def note(_):
        results = flow.results()
        iterations, turns = flow.last_solve.newton_iterations, results["coupling_iterations"]
        steps.append((iterations, turns, results["shelf_fraction"]))

    together.run(2)
    in_turns.run(2, [note])
    iterations, turns, fractions = np.transpose(steps)
    assert fractions[-1] < fractions[0]
    assert np.all(iterations[1:] <= cap * turns[1:])
    x = np.linspace(0, 80e3, 41)
    first = np.interp(x, [0, 30.5e3, 45e3, 80e3], [750, 400, 300, 250])
    ours, theirs = (run.model.thickness(x) for run in (in_turns, together))
    assert ours == pytest.approx(theirs, rel=1e-3)
    # At the interface one makes the velocity uniform with depth, and the other the traction.
    away = np.abs(x - 80e3 * (1 - fractions[-1])) > 3e3
    assert np.abs(ours - theirs)[away].max() < 1e-3 * np.abs(theirs - first).max()
    assert in_turns.model.grounding_line() == pytest.approx(together.model.grounding_line(), abs=5)
    assert in_turns.model.diagnostics()["mass_budget_error"] < 1e-12
    assert (len(steps), iterations.sum(), turns.sum()) == (8, *counts)


def test_taking_turns_restarts_as_it_would_have_gone_on(shared_tmp_path):
    unbroken, resumed, path = falling_sea(2), falling_sea(2), shared_tmp_path / "state.nc"
    unbroken.run(0.5)
    cryofem.save_checkpoint(unbroken, path)
    cryofem.load_checkpoint(resumed, path)
    for run in (unbroken, resumed):
        run.run(1.25)
    for name, stored in behind(unbroken).stored().items():
        assert behind(resumed).stored()[name].values == pytest.approx(
            stored.values, rel=1e-9, abs=1e-8
        )


def test_without_floating_ice_it_is_stokes():
    coupled, stokes = (stream(model, bed=lambda x: 0 * x[0]) for model in (Coupled, MarineStokes))
    assert horizontal(coupled) == pytest.approx(horizontal(stokes), rel=1e-9)
    assert coupled.shelf_fraction == 0


def test_without_grounded_ice_it_is_the_shallow_shelf():
    flow = ramp(Coupled)
    flow.solve()
    assert flow.shelf_fraction == 1
    u, w = flow.surface_velocity([100e3])[0]
    stretching = (ramp_speed(100.001e3) - ramp_speed(99.999e3)) / 2
    assert u == pytest.approx(ramp_speed(100e3), rel=1e-5)
    assert w == pytest.approx(u * 0.9e-3 - 300 * stretching, rel=0.01)


def test_a_pinning_point_parts_two_shelves():
    def bed(x):
        return -300 - x[0] / 500 + 200 * np.exp(-(((x[0] - 58e3) / 2e3) ** 2))

    flow = stream(Coupled, resolution=1e3, bed=bed, coupling=Coupling(distance=8e3))
    stokes = horizontal(stream(MarineStokes, resolution=1e3, bed=bed))
    assert horizontal(flow) == pytest.approx(stokes, rel=0.01)
    assert np.count_nonzero(np.diff(behind(flow).shelf_cells)) == 3


def test_a_tighter_tolerance_moves_the_interface_seaward_and_nears_stokes():
    stokes, fractions, errors = horizontal(stream(MarineStokes, resolution=500)), [], []
    for tolerance in (0.05, 2e-4):
        flow = stream(Coupled, resolution=500, coupling=Coupling(distance=0, tolerance=tolerance))
        errors.append(np.abs(horizontal(flow) / stokes - 1).max())
        fractions.append(flow.shelf_fraction)
    assert fractions[0] > fractions[1] > 0.3
    assert errors[1] < errors[0] / 3


@pytest.mark.slow
def test_the_shelf_feels_a_temperature_that_varies_with_depth():
    def speed(model, **options):
        footprint = cryofem.interval(100e3, 10e3)
        mesh = cryofem.ExtrudedMesh(footprint, 3, base=-2e3, thickness=300)
        thermal = cryofem.Enthalpy(
            mesh, surface_temperature=245, geothermal_flux=0, constants=CONSTANTS
        )
        law = cryofem.Glen(cryofem.paterson_budd(thermal.homologous_temperature))
        flow = model(mesh, law, sides={"left": "free-slip"}, constants=CONSTANTS, **options)
        cryofem.Simulation(cryofem.IceSheet(flow, thermal), step=20).run(100)
        return flow.max_surface_speed

    coupled = speed(Coupled, coupling=Coupling(within=lambda x: x[0] > 30e3))
    assert coupled == pytest.approx(speed(cryofem.ShallowShelf, degree=2), rel=5e-3)


def test_ranks_share_the_work_evenly():
    footprint = cryofem.rectangle(200e3, 20e3, 5e3)
    work = {"work": lambda x: np.where(seaward(x), 0.01, 1)}
    mesh = cryofem.ExtrudedMesh(footprint, 1, base=0, thickness=1, **work)
    partition = behind(mesh).partition
    x = footprint.points[footprint.cells[partition.cell_ids[: partition.cells.owned]], 0]
    assert np.count_nonzero(x.mean(axis=1) < 100e3) == pytest.approx(160 / mesh.comm.size, abs=2)
    with pytest.raises(cryofem.InputError, match="work must give a positive"):
        cryofem.ExtrudedMesh(footprint, 1, base=0, thickness=1, work=lambda x: -x[0])


@pytest.mark.parametrize("bad", [{"distance": -1}, {"tolerance": 0}, {"stokes_iterations": 0}])
def test_a_bad_coupling_is_refused(bad):
    with pytest.raises(cryofem.InputError, match=next(iter(bad))):
        Coupling(**bad)
