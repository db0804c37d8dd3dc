"""The time loop that serves every model."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, InputError, IntArray, SolverError

_log = logging.getLogger("cryofem")
_MOST_RETRIES = 16
_MOST_STEPS = 1e10
_REJECTED_ERROR = 4.0
_UNSTABLE_ERROR = 0.03


class UnaffectedByStep(SolverError):
    """A failure that a shorter step would meet as well."""


@dataclass(frozen=True)
class Stored:
    """One of the arrays that hold a model's whole state; writing to `values` sets it.

    Attributes:
        ids: An id for each row that does not depend on the rank count; None if every rank holds
            the same array.
        owned: How many of the rows are this rank's own.
        since: The first version of the checkpoint's format that holds it.
        if_absent: What an older checkpoint fills it with, before the model is told of the change.
    """

    values: FloatArray
    ids: IntArray | None = None
    owned: int = 0
    since: int = 1
    if_absent: float = math.nan


class Stateful(Protocol):
    """What a checkpoint stores."""

    @property
    def _comm(self) -> MPI.Comm: ...

    def _setup_arrays(self) -> dict[str, np.ndarray]: ...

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

    A step that fails is taken again at half its length, and so is a fixed one whose error
    exceeds 3 %.

    Args:
        start: The time at the start, which forcing functions see.
        step: A fixed step. Without it, the step adapts to `tolerance`.
        max_step: The longest adaptive step.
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
        if not hasattr(model, "_advance"):
            raise InputError(
                f"a {type(model).__name__} does not evolve: give an IceSheet or SeaIce"
            )
        self.model = model
        step = step or (model._usual_step and min(model._usual_step, max_step))
        self._comm = model._comm
        self._start, self._fixed_step, self._tolerance = start, step, tolerance
        self._longest = step or max_step
        # A jump in the forcing makes an error that no step is short enough for.
        self._shortest = model._first_step / 100
        # The time elapsed, the steps taken, the next step, and the fixed step that it heads for.
        self._clock = np.array([0.0, 0.0, step or model._first_step, step or 0.0])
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
        require_an_end(
            "step" if self._fixed_step else "max_step", self._longest, self._start, duration
        )
        callbacks, fixed = list(callbacks), self._fixed_step or 0.0
        if self._clock[3] != fixed:  # after a checkpoint of a run with other steps
            self._clock[2:] = fixed or self._clock[2], fixed
        while self.elapsed < duration:
            self._step_towards(duration)
            for callback in callbacks:
                callback(self)

    def _setup_arrays(self) -> dict[str, np.ndarray]:
        return {"start": np.array(float(self._start)), **self.model._setup_arrays()}

    def _state(self) -> dict[str, Stored]:
        return {"clock": Stored(self._clock), **self.model._state()}

    def _step_towards(self, end: float) -> None:
        state = self.model._state().values()
        before = [stored.values.copy() for stored in state]

        def undo(*, on_all_ranks: bool = True) -> None:
            for stored, values in zip(state, before, strict=True):
                stored.values[...] = values
            if on_all_ranks:
                self.model._state_changed()

        planned, remaining = min(float(self._clock[2]), self._longest), end - self.elapsed
        now = f"at {self.time:g} {self.model._time_unit}"
        for _ in range(_MOST_RETRIES):
            step = remaining if remaining < planned * (1 - 1e-6) else planned
            try:
                error = self.model._advance(self.time, step)
            except UnaffectedByStep as failure:
                undo()
                raise SolverError(f"{now}: {failure}") from None
            except SolverError as failure:
                cause, planned = str(failure), step / 2
            except BaseException as failure:
                undo(on_all_ranks=isinstance(failure, InputError) or self._comm.size == 1)
                raise
            else:
                if self._is_acceptable(step, error):
                    following = planned if step < planned else self._following_step(step, error)
                    reached = end if remaining <= step * (1 + 1e-6) else self.elapsed + step
                    self._accept(reached, following)
                    return
                cause = f"its error is {100 * error:.2g} %"
                planned = step / 2 if self._fixed_step else self._following_step(step, error)
            undo()
            self._warn_once(f"{now} the fixed step is shortened, as it may be again: {cause}")
        raise SolverError(f"{now}, even with a step of {step:.2g} {self.model._time_unit}: {cause}")

    def _accept(self, reached: float, following: float) -> None:
        """A model with a method `_step_taken` is told the time, and returns its longest step."""
        self._clock[:3] = reached, self.steps + 1, following
        if tell := getattr(self.model, "_step_taken", None):
            longest = max(tell(self.time), self._shortest)
            self._clock[2] = following if self._fixed_step else min(following, longest)

    def _warn_once(self, message: str) -> None:
        if self._fixed_step and not self._has_warned:
            self._has_warned = True
            _log.warning("%s", message)

    def _is_acceptable(self, step: float, error: float) -> bool:
        """The first step has no former rate to judge it by."""
        if self._fixed_step:
            return error < _UNSTABLE_ERROR or self.steps == 0 or step <= self._shortest
        return error < _REJECTED_ERROR * self._tolerance or step <= self._shortest

    def _following_step(self, step: float, error: float) -> float:
        if self._fixed_step:
            return 2 * step
        return max(step * _factor(error / self._tolerance), self._shortest)


def require_an_end(name: str, step: float, start: float, duration: float) -> None:
    """Refuse steps that would never reach it."""
    if duration > _MOST_STEPS * step:
        raise InputError(
            f"{name} = {step:g} makes {duration / step:.2g} steps, which would never end. Are its "
            "units right?"
        )
    if duration > 0 and step < 1e-13 * abs(start):
        raise InputError(f"{name} = {step:g} is lost in the round-off of a time of {start:g}")


def _factor(error: float) -> float:
    """The error of a first-order step goes with its square."""
    return min(max(0.9 / math.sqrt(error + 1e-300), 0.1), 2.0)
