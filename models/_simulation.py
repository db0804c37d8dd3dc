"""The time loop that serves every model."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI
import numpy as np

from cryofem.meshes._arrays import FloatArray, IntArray
from cryofem.meshes._errors import InputError, SolverError

_log = logging.getLogger("cryofem")
_MOST_RETRIES = 16
_REJECTED_ERROR = 4.0
_SUSPECT_ERROR = 300.0


@dataclass(frozen=True)
class Stored:
    """One of the arrays that hold a model's whole state; writing to `values` sets it.

    Attributes:
        ids: An id for each row that does not depend on the rank count; None if every rank holds
            the same array.
        owned: How many of the rows are this rank's own.
    """

    values: FloatArray
    ids: IntArray | None = None
    owned: int = 0


class Stateful(Protocol):
    """What a checkpoint stores."""

    @property
    def _comm(self) -> MPI.Comm: ...

    def _mesh_arrays(self) -> dict[str, np.ndarray]: ...

    def _state(self) -> dict[str, Stored]: ...


class Evolving(Stateful, Protocol):
    """What the time loop steps."""

    _time_unit: str
    _first_step: float

    @property
    def _usual_step(self) -> float | None:
        """For a model that cannot estimate its error."""
        ...

    def _advance(self, time: float, step: float, /) -> float:
        """Take a step, and return its estimated relative error. May raise SolverError."""
        ...

    def _state_changed(self) -> None: ...

    def diagnostics(self) -> dict[str, float]: ...


class Simulation:
    """Steps a model through time, in the model's unit of time.

    A step that fails is taken again at half its length.

    Args:
        start: The time at the start, which forcing functions see.
        step: A fixed step. Without it, the step adapts to `tolerance`.
        max_step: The longest step.
        tolerance: The error that one step may make, relative to the mean thickness, or to 100 K.
    """

    def __init__(
        self,
        model: Evolving,
        *,
        start: float = 0.0,
        step: float | None = None,
        max_step: float = math.inf,
        tolerance: float = 1e-4,
    ) -> None:
        for name, value in (("step", step), ("max_step", max_step), ("tolerance", tolerance)):
            if value is not None and not value > 0:
                raise InputError(f"{name} must be positive, not {value}")
        if not math.isfinite(start):
            raise InputError(f"start must be finite, not {start}")
        self.model, step = model, step or model._usual_step
        self._comm, self._mesh_arrays = model._comm, model._mesh_arrays
        self._start, self._fixed_step, self._tolerance = start, step, tolerance
        self._longest = min(step or math.inf, max_step)
        # A jump in the forcing makes an error that no step is short enough for.
        self._shortest = model._first_step / 100
        self._clock = np.array([0.0, 0.0, step or model._first_step])
        self._has_warned = False

    @property
    def elapsed(self) -> float:
        return float(self._clock[0])

    @property
    def time(self) -> float:
        return self._start + self.elapsed

    @property
    def steps(self) -> int:
        return int(self._clock[1])

    def run(
        self, duration: float, callbacks: Iterable[Callable[["Simulation"], object]] = ()
    ) -> None:
        """Go on until `duration` after the start. Each callback is called after every step."""
        if not 0 <= duration < math.inf:
            raise InputError(f"duration must be zero or positive, and finite, not {duration}")
        callbacks = list(callbacks)
        while self.elapsed < duration:
            self._step_towards(duration)
            for callback in callbacks:
                callback(self)

    def _state(self) -> dict[str, Stored]:
        return {"clock": Stored(self._clock), **self.model._state()}

    def _step_towards(self, end: float) -> None:
        state = self.model._state().values()
        before = [stored.values.copy() for stored in state]

        def undo() -> None:
            for stored, values in zip(state, before, strict=True):
                stored.values[...] = values
            self.model._state_changed()

        planned, remaining = min(float(self._clock[2]), self._longest), end - self.elapsed
        for _ in range(_MOST_RETRIES):
            step = remaining if remaining < planned * (1 - 1e-6) else planned
            try:
                error = self.model._advance(self.time, step) / self._tolerance
            except InputError:
                undo()
                raise
            except SolverError as failure:
                undo()
                cause, planned = failure, step / 2
                continue
            if self._fixed_step or error < _REJECTED_ERROR or step <= self._shortest:
                following = planned if step < planned else self._following_step(step, error)
                reached = end if remaining <= step * (1 + 1e-6) else self.elapsed + step
                self._clock[:] = reached, self.steps + 1, following
                return
            undo()
            cause, planned = SolverError("the error stays large"), self._following_step(step, error)
        unit = self.model._time_unit
        raise SolverError(
            f"at {self.time:g} {unit}, even with a step of {step:.2g} {unit}: {cause}"
        )

    def _following_step(self, step: float, error: float) -> float:
        if not self._fixed_step:
            return max(step * _factor(error), self._shortest)
        if error > _SUSPECT_ERROR and self.steps > 0 and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "at %g %s one step makes an error of %.0f %%: shorten it, or let it adapt",
                *(self.time, self.model._time_unit, 100 * error * self._tolerance),
            )
        return 2 * step


def _factor(error: float) -> float:
    """The error of a first-order step goes with its square."""
    return min(max(0.9 / math.sqrt(error + 1e-300), 0.1), 2.0)
