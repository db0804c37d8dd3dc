"""Keeping a run's work: at intervals, at a signal, and when it fails."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from cryofem.base import InputError, Snapshot, SolverError, is_shared
from cryofem.experiments.framework.cases import (
    CHECKPOINT,
    FIELDS,
    Failure,
    Interrupted,
    Outcome,
    Run,
)
from cryofem.experiments.framework.recording.checkpoints import read_state, write_state
from cryofem.experiments.framework.recording.signals import Signals
from cryofem.experiments.framework.settings import Section, as_table
from cryofem.files.writing import write_ugrid
from cryofem.models.core import Stateful


class Keeper:
    """Saves the state of `owner`, and with --restart first loads it. All methods are collective.

    Args:
        snapshot: Gives the model's fields.
        interval: The wall-clock seconds between checkpoints.

    Attributes:
        prepared: The results of what comes before the first step, or before the only solve.
        notes: What the stages of that preparation need to go on after a restart, as for JSON.
        is_preparing: Whether a restart has to take the preparation up again.
        last_state: Gives the fields after a failure; by default as `snapshot` does.
    """

    def __init__(
        self,
        owner: Stateful,
        settings: Section,
        run: Run,
        snapshot: Callable[[], Snapshot],
        interval: float = math.inf,
    ) -> None:
        self._owner, self._settings, self._run = owner, settings, run
        self._snapshot, self._interval, self._signals = snapshot, interval, Signals()
        self._loaded = read_state(owner, run.folder / CHECKPOINT) if run.restart else {}
        self.prepared: dict[str, object] = self._loaded.get("prepared", {})
        self.notes: dict[str, Any] = self._loaded.get("notes", {})
        self.is_preparing: bool = self._loaded.get("is_preparing", False)
        self.last_state: Callable[[], Snapshot] = self.snapshot
        self._saved_at = time.monotonic()

    def once(self, stage: str, work: Callable[[], dict[str, object]]) -> None:
        """Do the work and add its results to `prepared`, unless that was before a restart."""
        done = self.notes.setdefault("done", [])
        if stage not in done:
            results = work()
            self.prepared |= results
            done.append(stage)

    def keep(self, place: str) -> None:
        """Save if any rank finds a checkpoint due, and stop too if any has had a signal."""
        is_due = time.monotonic() - self._saved_at >= self._interval
        reason = self._owner.comm.allreduce(self._signals.number or int(is_due), op=MPI.MAX)
        if reason:
            self.publish()
        if reason > 1:
            raise Interrupted(reason, f"saved {place}")

    @contextmanager
    def holding_signals(self, place: Callable[[], str]) -> Iterator[None]:
        """Until the next `keep`, or else until the end."""
        with self._signals.held_back():
            yield
            if self._owner.comm.allreduce(self._signals.number):
                self.keep(place())

    @contextmanager
    def keeping_a_failure(self) -> Iterator[None]:
        """Leave the last good state for the viewer and for a restart, and say where."""
        try:
            yield
        except (InputError, SolverError) as error:
            if isinstance(error, SolverError) or self._has_advanced:
                _tell_where(error, self._leave_last_state)
            raise
        except Exception as error:  # as in a user's process
            if is_shared(error) and self._has_advanced:
                told = RuntimeError(f"{type(error).__name__}: {error}")
                _tell_where(told, self._leave_last_state)
                error.add_note(str(told))
            raise

    def snapshot(self) -> Snapshot:
        return self._snapshot()

    def stage(self) -> None:
        """Write the checkpoint, for the run to publish."""
        write_state(self._owner, self._run.directory / CHECKPOINT, self._attributes())

    def publish(self) -> None:
        self.stage()
        self._run.publish(self._outcome())
        self._saved_at = time.monotonic()

    @property
    def _has_advanced(self) -> bool:
        """Whether there are steps that are not saved."""
        return False

    def _attributes(self) -> dict[str, object]:
        return {
            "settings": as_table(self._settings),
            "crs": self._run.place.crs,
            "prepared": self.prepared,
            "notes": self.notes,
            "is_preparing": self.is_preparing,
        }

    def _outcome(self) -> Outcome:
        return Outcome(self.prepared)

    def _leave_last_state(self, message: str) -> Path:
        self.stage()
        write_ugrid(self._run.directory / FIELDS, self.last_state())
        return self._run.publish_failure(self._outcome(), Failure(message, self._has_advanced))


@contextmanager
def comparing(run: Run, outcome: Outcome) -> Iterator[Callable[[], None]]:
    """For models that follow a run's own, whose files are staged. A restart begins them anew.

    Gives a function to call often, which saves and stops if any rank has had a signal.
    """
    signals = Signals()

    def keep() -> None:
        if number := run.comm.allreduce(signals.number, op=MPI.MAX):
            run.publish(outcome)
            raise Interrupted(number, "saved before the comparisons")

    with signals.held_back():
        try:
            yield keep
        except SolverError as error:
            _tell_where(error, lambda text: run.publish_failure(outcome, Failure(text)))
            raise
        keep()


def _tell_where(error: Exception, save: Callable[[str], Path]) -> None:
    """Add to its message. A failure to save must not hide it."""
    try:
        folder = save(str(error))
        where = f"The last good state is in {folder}; see it with `cryofem view {folder}`"
    except (InputError, OSError, RuntimeError) as second:
        where = f"The last state could not be saved: {second}"
    error.args = (f"{str(error).rstrip('.')}. {where}",)
