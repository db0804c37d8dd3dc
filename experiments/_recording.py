"""Running a simulation for a case: progress, the time series, checkpoints, signals and restart."""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from mpi4py import MPI

from cryofem.experiments._case import CHECKPOINT, Interrupted, Outcome, Run
from cryofem.experiments._checkpoints import read_state, write_state
from cryofem.experiments._settings import Section, as_table
from cryofem.files._output_folder import FRAMES
from cryofem.files._ugrid import write_ugrid
from cryofem.meshes._errors import InputError, SolverError
from cryofem.meshes._parallel import on_root
from cryofem.meshes._snapshot import Snapshot
from cryofem.models._simulation import Simulation

type Row = dict[str, float]

_log = logging.getLogger("cryofem")
_SECONDS_BETWEEN_REPORTS = 5.0
_DEFAULT_ROWS = 200


class Recording:
    """Takes a case's simulation to its end. With --restart it first loads the checkpoint.

    Args:
        snapshot: Gives the model's fields. Collective.
        probes: Further columns for the time series. Collective.

    Attributes:
        rows: The time series so far.
        prepared: The results of what came before the first step.
    """

    def __init__(
        self,
        simulation: Simulation,
        settings: Section,
        run: Run,
        snapshot: Callable[[], Snapshot],
        probes: Callable[[], Row] = dict,
    ) -> None:
        self._simulation, self._settings, self._run = simulation, settings, run
        self._snapshot, self._probes = snapshot, probes
        self._clock_name = f"time_{simulation.model._time_unit}"
        self._signal = 0
        self.rows: list[Row] = []
        self.prepared: dict[str, object] = {}
        self._seconds, self._stepped_at = 0.0, math.nan
        if run.restart:
            run.keep(FRAMES)
            attributes = read_state(simulation, run.folder / CHECKPOINT)
            self.rows = attributes.get("timeseries", [])
            self.prepared = attributes.get("prepared", {})
            self._seconds = attributes.get("stepping_seconds", 0.0)
        self._saved_steps, self._framed_at = simulation.steps, simulation.elapsed
        self._saved_at = self._reported_at = time.monotonic()

    def run(
        self,
        stops: Sequence[float],
        output_interval: float | None,
        checkpoint_interval: float,
        frames: int,
        begin: Callable[[int], None] = lambda _: None,
    ) -> None:
        """Land on each of `stops`, counted from the start. Stages the last checkpoint.

        `begin` is told the number of each stop before the way to it, also one already passed.
        """
        simulation, end = self._simulation, stops[-1]
        if end < simulation.elapsed:
            raise InputError(
                f"time.duration ends the run before the checkpoint's time, {simulation.time:g} "
                f"{simulation.model._time_unit}; it counts from the start, also with --restart"
            )
        interval = output_interval or end / _DEFAULT_ROWS

        def record(_: Simulation) -> None:
            before = self.rows[-1][self._clock_name] - simulation._start
            if math.floor(simulation.elapsed / interval + 1e-9) > before / interval + 1e-9:
                self._add_row()

        callbacks = [
            record,
            lambda _: self._film(frames, end),
            lambda _: self._report(end),
            lambda _: self._keep(checkpoint_interval),
        ]
        self._add_row()
        if self._run.restart and frames > 0 and 0 < simulation.elapsed < end:
            self._frame_the_former_end()
        with self._run.timed("evolve"), self._noting_signals():
            try:
                for number, stop in enumerate(stops):
                    begin(number)
                    if stop > simulation.elapsed:
                        simulation.run(stop, callbacks)
                        self._add_row()
            except (InputError, SolverError):
                if simulation.steps > self._saved_steps:
                    self._publish()
                raise
        if simulation.steps > self._saved_steps:
            self._publish()  # the output that follows may fail
        self._stage()

    def publish_start(self) -> None:
        """Before `run`, save a state that took too long to lose. Collective."""
        self._add_row()
        self._publish()

    def snapshot(self) -> Snapshot:
        """Collective."""
        return self.dated(self._snapshot())

    def dated(self, snapshot: Snapshot) -> Snapshot:
        """With the present time, once that has begun to pass."""
        simulation = self._simulation
        if simulation.steps == 0:
            return snapshot
        return replace(snapshot, time=(simulation.time, simulation.model._time_unit))

    def _frame_the_former_end(self) -> None:
        if on_root(self._run.comm, (self._run.folder / "fields.nc").exists):
            self._add_frame()

    def _film(self, frames: int, end: float) -> None:
        """After the first step, and after each that passes a multiple of end/frames."""
        elapsed = self._simulation.elapsed
        due, done = (math.floor(frames * t / end + 1e-9) for t in (elapsed, self._framed_at))
        if frames and elapsed < end and (due > done or self._simulation.steps == 1):
            self._framed_at = elapsed
            self._add_frame()

    def _add_frame(self) -> None:
        start, folder = time.process_time(), self._run.directory / FRAMES
        on_root(self._run.comm, lambda: folder.mkdir(exist_ok=True))
        path = folder / f"{self._simulation.steps:09d}.nc"
        write_ugrid(path, self.snapshot(), single_precision=True)
        self._stepped_at += time.process_time() - start

    def _add_row(self) -> None:
        simulation = self._simulation
        if not self.rows or self.rows[-1]["steps"] != simulation.steps:
            clock = {self._clock_name: simulation.time, "steps": simulation.steps}
            self.rows.append(clock | simulation.model.diagnostics() | self._probes())

    def _report(self, end: float) -> None:
        if not math.isnan(self._stepped_at):  # the first step also compiles
            self._seconds += time.process_time() - self._stepped_at
        self._stepped_at = time.process_time()
        if time.monotonic() - self._reported_at > _SECONDS_BETWEEN_REPORTS:
            self._reported_at, simulation = time.monotonic(), self._simulation
            now = f"{simulation.time:.6g} {simulation.model._time_unit}"
            _log.info(
                "  %3.0f %%: %s, step %d", 100 * simulation.elapsed / end, now, simulation.steps
            )

    def _keep(self, checkpoint_interval: float) -> None:
        """All ranks act if any has had a signal, or finds a checkpoint due."""
        is_due = time.monotonic() - self._saved_at >= checkpoint_interval
        reason = self._run.comm.allreduce(self._signal or int(is_due), op=MPI.MAX)
        if reason:
            self._publish()
        if reason > 1:
            simulation = self._simulation
            raise Interrupted(reason, f"saved at {simulation.time:g} {simulation.model._time_unit}")

    def _stage(self) -> None:
        attributes: dict[str, object] = {
            "settings": as_table(self._settings),
            "timeseries": self.rows,
            "prepared": self.prepared,
        }
        attributes["stepping_seconds"] = self._run.timings["stepping"] = self._seconds
        write_state(self._simulation, self._run.directory / CHECKPOINT, attributes)

    def _publish(self) -> None:
        self._stage()
        self._run.publish(Outcome(self.prepared, timeseries=self.rows))
        self._saved_at, self._saved_steps = time.monotonic(), self._simulation.steps

    @contextmanager
    def _noting_signals(self) -> Iterator[None]:
        """The step under way is finished and saved. A later signal is not held back."""
        is_main = threading.current_thread() is threading.main_thread()
        first_at = math.inf

        def note(number: int, _: object) -> None:
            nonlocal first_at
            first_at = min(first_at, time.monotonic())
            if time.monotonic() - first_at > 1:  # sooner, it is a launcher's copy of the first
                raise KeyboardInterrupt
            self._signal = number

        former = {s: signal.signal(s, note) for s in (signal.SIGINT, signal.SIGTERM) if is_main}
        try:
            yield
        finally:
            for number, handler in former.items():
                signal.signal(number, handler)
