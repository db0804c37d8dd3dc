"""From a land-ice model to its results and files."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from cryofem.base import InputError, Snapshot, SolverError, behind, on_root
from cryofem.experiments.framework.cases import FIELDS, Run
from cryofem.experiments.framework.figures import gather
from cryofem.experiments.framework.recording import Keeper, Recording, Row, write_fields
from cryofem.experiments.framework.settings import Section, create_processes
from cryofem.experiments.land_ice.initial import start_from, take_fields
from cryofem.experiments.land_ice.inverting import MISFIT_TABLE, SEARCH
from cryofem.experiments.land_ice.settings import LandIce
from cryofem.files.writing import read_summary
from cryofem.models.core import Simulation
from cryofem.models.land_ice.flow import FlowModel
from cryofem.models.land_ice.sheet import LINE_FLUX, IceSheet

type Calibration = Callable[[Keeper], None]
"""Changes the flow's parameters, in stages that it gives to `Keeper.once`."""


@dataclass(frozen=True)
class Finished:
    """`whole` is what `gather` gives for the report."""

    results: dict[str, object]
    rows: Sequence[Row]
    whole: Snapshot


def solve_once(
    flow: FlowModel, settings: LandIce, run: Run, calibrate: Calibration | None = None
) -> Finished:
    """For a mesh that cannot evolve. Writes the checkpoint and the fields."""
    run.hand_over(None)
    if settings.processes:
        raise InputError("processes have no effect: this run does not go through time")
    if settings.mass.extra_terms:
        raise InputError("mass.extra_terms has no effect: this run does not go through time")
    if settings.mass.cut_melt != "none":
        raise InputError("mass.cut_melt has no effect: this run does not go through time")
    if run.restart and on_root(run.comm, lambda: read_summary(run.folder).get("finished", True)):
        raise InputError("--restart: a run without a time.duration has nothing to continue")
    interval = settings.checkpoint.interval
    keeper = Keeper(behind(flow), settings, run, behind(flow).snapshot, interval)
    if run.restart:
        run.keep(MISFIT_TABLE)
    if calibrate is not None:
        _prepare(keeper, lambda: calibrate(keeper), keeper.publish)
    with keeper.keeping_a_failure():
        results = _solve(flow, run) | keeper.prepared
    keeper.stage()
    return Finished(results, (), _write_fields(keeper.snapshot, run))


def evolve(
    sheet: IceSheet,
    settings: LandIce,
    run: Run,
    probes: Callable[[], Row] = dict,
    spin_up: float = 0.0,
    stages: Sequence[tuple[float, Callable[[], None]]] = (),
    calibrate: Calibration | None = None,
    started: Callable[[], None] = lambda: None,
) -> Finished:
    """Run for `spin_up` up to time.start, then for time.duration. Writes checkpoints and fields.

    Each of `stages` is a duration and a function that begins it. The last goes on to the end.
    The temperature follows the parameters that `calibrate` changes. `started` is called once a new
    run has its first ice.
    """
    time, thermal = settings.time, sheet.thermal
    simulation = time.simulation(sheet, lead=spin_up)
    _start(sheet, settings, run, simulation.time)
    if not run.restart:
        started()
    interval = settings.checkpoint.interval
    recording = record(simulation, settings, run, probes, interval)

    def steady_state() -> dict[str, object]:
        if thermal is None or not settings.thermal.steady:
            return {}
        with run.timed("thermal steady state"):
            keep = partial(recording.keep, "on the way to the thermal steady state")
            iterations = sheet.equilibrate(time=simulation.time, callback=keep)
        return {"steady_state_iterations": iterations}

    def prepare() -> None:
        recording.once("steady state", steady_state)
        if calibrate is not None:
            calibrate(recording)
            recording.once("calibrated steady state", steady_state)

    if recording.is_preparing or not run.restart:
        _prepare(recording, prepare, recording.publish_start)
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

    run.hand_over(None if stages or spin_up else simulation)
    recording.run(stops, time.output_interval, interval, time.frames, begin)
    return finish(sheet, recording, run)


def _start(sheet: IceSheet, settings: LandIce, run: Run, time: float) -> None:
    if settings.processes and settings.time.duration is None:
        raise InputError("processes have no effect without a time.duration")
    if settings.mass.extra_terms and settings.time.duration is None:
        raise InputError("mass.extra_terms has no effect without a time.duration")
    if settings.mass.cut_melt != "none" and settings.time.duration is None:
        raise InputError("mass.cut_melt has no effect without a time.duration")
    if (
        settings.thermal.extra_terms
        and settings.time.duration is None
        and not settings.thermal.steady
    ):
        raise InputError(
            "thermal.extra_terms has no effect without a time.duration or thermal.steady"
        )
    if run.restart:
        run.keep(MISFIT_TABLE)
    else:
        behind(sheet).start(time)
    initial, crs = None if run.restart else settings.initial, run.place.assumed_crs
    if initial is not None:
        start_from(sheet, initial, crs)
    add_processes(sheet, settings)
    if initial is not None and settings.processes:
        take_fields(sheet, initial, crs)


def add_processes(sheet: IceSheet, settings: LandIce) -> None:
    """Once the ice is as the run begins with it, since they declare their fields from that."""
    behind(sheet).add(create_processes(settings.processes))


def record(
    simulation: Simulation, settings: Section, run: Run, probes: Callable[[], Row], interval: float
) -> Recording:
    """`interval` is that between checkpoints."""
    sheet = simulation.model
    recording = Recording(simulation, settings, run, lambda: _frame(sheet), probes, interval)
    recording.last_state = lambda: recording.dated(_last_state(sheet))
    return recording


def finish(sheet: IceSheet, recording: Recording, run: Run) -> Finished:
    """Solve the flow on the last geometry, and write the fields."""
    with recording.holding_signals(recording.place) if recording.prepared else nullcontext():
        with recording.keeping_a_failure():
            solved, last = _solve(sheet.flow, run), recording.rows[-1]
            if last["steps"] == 0 and LINE_FLUX in last:  # the row was made without a velocity
                last[LINE_FLUX] = sheet.diagnostics()[LINE_FLUX]
            results = {**last, **solved, **recording.prepared}
        whole = _write_fields(lambda: recording.dated(behind(sheet).snapshot()), run)
    return Finished(results, recording.rows, whole)


def _prepare(keeper: Keeper, work: Callable[[], None], publish: Callable[[], None]) -> None:
    """The result of a search is published at once."""
    with keeper.holding_signals(lambda: "before the first solve"), keeper.keeping_a_failure():
        keeper.is_preparing = True
        work()
        keeper.is_preparing = False
        if SEARCH in keeper.notes:
            publish()


def _frame(sheet: IceSheet) -> Snapshot:
    behind(sheet.flow).catch_up()
    return behind(sheet).snapshot()


def _last_state(sheet: IceSheet) -> Snapshot:
    """With the last velocity that could be found."""
    with np.errstate(all="ignore"):
        try:
            return _frame(sheet)
        except SolverError:
            return behind(sheet).snapshot()


def _solve(flow: FlowModel, run: Run) -> dict[str, object]:
    with run.timed("solve"):
        convergence = flow.solve()
    results: dict[str, object] = {"max_surface_speed_m_per_yr": flow.max_surface_speed}
    if flow.mesh.footprint.dimension == 2:
        results["volume_km3"] = flow.mesh.volume / 1e9
    results |= behind(flow).results()
    run.timings.update(behind(flow).ice.seconds)
    return results | {
        "unknowns": behind(flow).unknown_count,
        "newton_iterations": convergence.newton_iterations,
        "krylov_iterations": convergence.krylov_iterations,
    }


def _write_fields(take: Callable[[], Snapshot], run: Run) -> Snapshot:
    with run.timed("output"):
        snapshot = take()
        write_fields(run.directory / FIELDS, snapshot)
        return gather(snapshot)
