"""Running a simulation for a case: its progress, time series and frames."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from cryofem.base import InputError, Snapshot, behind, on_root
from cryofem.experiments.framework.cases import FIELDS, Outcome, Run
from cryofem.experiments.framework.recording.keeping import Keeper
from cryofem.experiments.framework.settings import Section
from cryofem.files.writing import FRAMES, read_summary, write_ugrid
from cryofem.models.core import Simulation

type Row = dict[str, float]

_log = logging.getLogger("cryofem")
_SECONDS_BETWEEN_REPORTS = 5.0
_DEFAULT_ROWS = 200


class Recording(Keeper):
    """Takes a case's simulation to its end. With --restart it first loads the checkpoint.

    Args:
        probes: Further columns for the time series. Collective.

    Attributes:
        rows: The time series so far.
    """

    def __init__(
        self,
        simulation: Simulation,
        settings: Section,
        run: Run,
        snapshot: Callable[[], Snapshot],
        probes: Callable[[], Row] = dict,
        interval: float = math.inf,
    ) -> None:
        self._loop = behind(simulation)
        self._unit = self._loop.model.time_unit
        super().__init__(self._loop, settings, run, snapshot, interval)
        self._simulation, self._probes = simulation, probes
        self._clock_name = f"time_{self._unit}"
        self.rows: list[Row] = self._loaded.get("timeseries", [])
        self._seconds, self._stepped_at = self._loaded.get("stepping_seconds", 0.0), math.nan
        if run.restart:
            run.keep(FRAMES)
        self._saved_steps, self._framed_at = simulation.steps, simulation.elapsed
        self._reported_at = time.monotonic()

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
        self._run.hand_over(None)
        simulation, end = self._simulation, stops[-1]
        if end < simulation.elapsed:
            raise InputError(
                f"time.duration ends the run before the checkpoint's time, {simulation.time:g} "
                f"{self._unit}; it counts from the start, also with --restart"
            )
        interval, self._interval = output_interval or end / _DEFAULT_ROWS, checkpoint_interval

        def record(_: Simulation) -> None:
            before = self.rows[-1][self._clock_name] - self._loop.start
            if math.floor(simulation.elapsed / interval + 1e-9) > before / interval + 1e-9:
                self._add_row()

        callbacks = [
            record,
            lambda _: self._film(frames, end),
            lambda _: self._report(end),
            lambda _: self.keep(self.place()),
        ]
        with self._run.timed("evolve"), self.holding_signals(self.place), self.keeping_a_failure():
            self._add_row()
            if self._run.restart and frames > 0 and 0 < simulation.elapsed < end:
                self._frame_the_former_end()
            for number, stop in enumerate(stops):
                begin(number)
                if stop > simulation.elapsed:
                    simulation.run(stop, callbacks)
                    self._add_row()
            if self._has_advanced:
                self.publish()  # the output that follows may fail
        self.stage()

    def place(self) -> str:
        return f"at {self._simulation.time:g} {self._unit}"

    def publish(self) -> None:
        super().publish()
        self._saved_steps = self._simulation.steps

    def publish_start(self) -> None:
        """Before `run`, save a state that took too long to lose. Collective."""
        self._add_row()
        self.publish()

    def snapshot(self) -> Snapshot:
        """Collective."""
        return self.dated(self._snapshot())

    def dated(self, snapshot: Snapshot) -> Snapshot:
        """With the present time, once that has begun to pass."""
        simulation, dating = self._simulation, self._run.place.dating
        snapshot = replace(snapshot, date=dating.date(simulation.time) if dating else None)
        if simulation.steps == 0:
            return snapshot
        return replace(snapshot, time=(simulation.time, self._unit))

    def _frame_the_former_end(self) -> None:
        """The fields of a run that failed are no end."""
        folder = self._run.folder

        def has_ended() -> bool:
            return (folder / FIELDS).exists() and "failure" not in read_summary(folder)

        if on_root(self._run.comm, has_ended):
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
            now = f"{simulation.time:.6g} {self._unit}"
            _log.info(
                "  %3.0f %%: %s, step %d", 100 * simulation.elapsed / end, now, simulation.steps
            )

    @property
    def _has_advanced(self) -> bool:
        return self._simulation.steps > self._saved_steps

    def _attributes(self) -> dict[str, object]:
        self._run.timings["stepping"] = self._seconds
        return super()._attributes() | {"timeseries": self.rows, "stepping_seconds": self._seconds}

    def _outcome(self) -> Outcome:
        return Outcome(self.prepared, timeseries=self.rows)
