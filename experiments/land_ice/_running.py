"""From a land-ice model to its results and files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cryofem.experiments._case import CHECKPOINT, Run
from cryofem.experiments._checkpoints import write_state
from cryofem.experiments._fields import write_fields
from cryofem.experiments._figures import gather
from cryofem.experiments._recording import Recording, Row
from cryofem.experiments._settings import as_table
from cryofem.experiments.land_ice._initial import start_from
from cryofem.experiments.land_ice._inverting import MISFIT_TABLE
from cryofem.experiments.land_ice._settings import LandIce
from cryofem.meshes._errors import InputError
from cryofem.meshes._snapshot import Snapshot
from cryofem.models._snapshots import land_ice_snapshot
from cryofem.models.evolution._ice_sheet import IceSheet
from cryofem.models.flow._coupled import Coupled
from cryofem.models.flow._shallow_ice import ShallowIce
from cryofem.models.flow._stress_balance import StressBalance


@dataclass(frozen=True)
class Finished:
    """`whole` is what `gather` gives for the report."""

    results: dict[str, object]
    rows: Sequence[Row]
    whole: Snapshot


def solve_once(flow: StressBalance, settings: LandIce, run: Run) -> Finished:
    """For a mesh that cannot evolve. Writes the checkpoint and the fields."""
    if run.restart:
        raise InputError("--restart: a run without a time.duration has nothing to continue")
    results = _solve(flow, run)
    write_state(flow, run.directory / CHECKPOINT, {"settings": as_table(settings)})
    return Finished(results, (), _write_fields(lambda: land_ice_snapshot(flow), run))


def evolve(
    sheet: IceSheet,
    settings: LandIce,
    run: Run,
    probes: Callable[[], Row] = dict,
    spin_up: float = 0.0,
    stages: Sequence[tuple[float, Callable[[], None]]] = (),
    calibrate: Callable[[], dict[str, object]] | None = None,
) -> Finished:
    """Run for `spin_up` up to time.start, then for time.duration. Writes checkpoints and fields.

    Each of `stages` is a duration and a function that begins it. The last goes on to the end.
    `calibrate` changes the flow's parameters, and gives results. The temperature follows them.
    If it gives any, the state is published before the first step.
    """
    time, thermal = settings.time, sheet.thermal
    simulation = time.simulation(sheet, lead=spin_up)
    results: dict[str, object] = {}
    calibration: dict[str, object] = {}

    def equilibrate() -> None:
        if thermal is not None and settings.thermal.steady:
            with run.timed("thermal steady state"):
                results["steady_state_iterations"] = sheet.equilibrate(time=simulation.time)

    if run.restart:
        run.keep(MISFIT_TABLE)
    else:
        sheet._start_at(simulation.time)
        if settings.initial is not None:
            start_from(sheet, settings.initial)
        equilibrate()
        if calibrate is not None:
            calibration = calibrate()
            equilibrate()

    recording = Recording(simulation, settings, run, lambda: _frame(sheet), probes)
    recording.prepared |= results | calibration
    if calibration:
        recording.publish_start()
    starts = np.cumsum([0, *(duration for duration, _ in stages)])[: len(stages)]
    begun = [
        stage
        for stage, start in zip(stages, starts, strict=True)
        if start < settings.duration or not start
    ]
    stops = [spin_up + float(t) for t in (0, *starts[1 : len(begun)], settings.duration)]

    def begin(leg: int) -> None:
        for _, start_stage in begun[leg - 1 : leg]:
            start_stage()

    recording.run(stops, time.output_interval, settings.checkpoint.interval, time.frames, begin)
    results = {**recording.rows[-1], **_solve(sheet.flow, run), **recording.prepared}
    whole = _write_fields(lambda: recording.dated(land_ice_snapshot(sheet)), run)
    return Finished(results, recording.rows, whole)


def _frame(sheet: IceSheet) -> Snapshot:
    if isinstance(sheet.flow, ShallowIce):  # whose steps need no velocity
        sheet.flow.solve()
    return land_ice_snapshot(sheet)


def _solve(flow: StressBalance, run: Run) -> dict[str, object]:
    with run.timed("solve"):
        convergence = flow.solve()
    results: dict[str, object] = {"max_surface_speed_m_per_yr": flow.max_surface_speed}
    if flow.mesh.footprint.dimension == 2:
        results["volume_km3"] = flow.mesh.volume / 1e9
    if isinstance(flow, Coupled):
        results["shelf_fraction"] = flow.shelf_fraction
        results["coupling_iterations"] = flow._coupling_iterations
    run.timings.update(flow._seconds)
    return results | {
        "unknowns": flow._unknown_count,
        "newton_iterations": convergence.newton_iterations,
        "krylov_iterations": convergence.krylov_iterations,
    }


def _write_fields(take: Callable[[], Snapshot], run: Run) -> Snapshot:
    with run.timed("output"):
        snapshot = take()
        write_fields(run.directory / "fields.nc", snapshot)
        return gather(snapshot)
