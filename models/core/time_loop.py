"""The time loop that serves every model."""

import logging
import math
from collections.abc import Callable
from typing import Protocol

from mpi4py import MPI
import numpy as np

from cryofem.base import InputError, Snapshot, SolverError, is_shared
from cryofem.models.core.stored import Laws, Stateful, Stored

_log = logging.getLogger("cryofem")
_MOST_RETRIES = 16
_HOPELESS = 1e-6  # of the first step; a runaway would have ever shorter ones without end
_MOST_STEPS = 1e10
_REJECTED_ERROR = 4.0
_UNSTABLE_ERROR = 0.03


class UnaffectedByStep(SolverError):
    """A failure that a shorter step would meet as well."""


class Evolving(Stateful, Protocol):
    """What the time loop steps.

    Attributes:
        usual_step: For a model that cannot estimate its error.
    """

    time_unit: str
    first_step: float
    usual_step: float | None = None

    @property
    def order(self) -> int:
        """That of the last step's error estimate, in time."""
        return 1

    def max_step(self) -> float:
        """No step from the present state may be longer."""
        return math.inf

    def advance(self, time: float, step: float, /) -> float:
        """Take a step, and return its estimated relative error. May raise SolverError."""
        ...

    def accept(self, _time: float, /) -> float:
        """Told the time after a step that stands. Returns the longest adaptive step to follow."""
        return math.inf

    def diagnostics(self) -> dict[str, float]: ...


class TimeLoop(Stateful):
    """What a `Simulation` is the front of."""

    def __init__(
        self, model: Evolving, start: float, step: float | None, max_step: float, tolerance: float
    ) -> None:
        for name, value in (("step", step), ("max_step", max_step), ("tolerance", tolerance)):
            if value is not None and not value > 0:
                raise InputError(f"{name} must be positive, not {value}")
        if not math.isfinite(start):
            raise InputError(f"start must be finite, not {start}")
        self.model = model
        step = step or (model.usual_step and min(model.usual_step, max_step))
        self.start, self._fixed_step, self._tolerance = start, step, tolerance
        self._longest = step or max_step
        # A jump in the forcing makes an error that no step is short enough for.
        self._shortest = model.first_step / 100
        # The time elapsed, the steps taken, the next step, and the fixed step that it heads for.
        self._clock = np.array([0.0, 0.0, step or model.first_step, step or 0.0])
        self._has_warned = False

    @property
    def comm(self) -> MPI.Comm:
        return self.model.comm

    @property
    def elapsed(self) -> float:
        return float(self._clock[0])

    @property
    def time(self) -> float:
        return self.start + self.elapsed

    @property
    def steps(self) -> int:
        return int(self._clock[1])

    def run(self, duration: float, after_step: Callable[[], None]) -> None:
        if not 0 <= duration < math.inf:
            raise InputError(f"duration must be zero or positive, and finite, not {duration}")
        require_an_end(
            "step" if self._fixed_step else "max_step", self._longest, self.start, duration
        )
        fixed = self._fixed_step or 0.0
        if self._clock[3] != fixed:  # after a checkpoint of a run with other steps
            self._clock[2:] = fixed or self._clock[2], fixed
        while self.elapsed < duration:
            self._step_towards(duration)
            after_step()

    def setup_arrays(self) -> dict[str, np.ndarray]:
        return {"start": np.array(float(self.start)), **self.model.setup_arrays()}

    def stored(self) -> dict[str, Stored]:
        return {"clock": Stored(self._clock), **self.model.stored()}

    def restored(self) -> None:
        self.model.restored()

    def settle(self) -> None:
        self.model.settle()

    def laws(self) -> Laws:
        return self.model.laws()

    def snapshot(self) -> Snapshot:
        return self.model.snapshot()

    def _step_towards(self, end: float) -> None:
        limit = self.model.max_step()
        require_an_end("a process's max_step", limit, self.time, end - self.elapsed)
        undo = self._undoing()
        planned, remaining = min(float(self._clock[2]), self._longest, limit), end - self.elapsed
        now = f"at {self.time:g} {self.model.time_unit}"
        for _ in range(_MOST_RETRIES):
            step = remaining if remaining < planned * (1 - 1e-6) else planned
            try:
                error = self.model.advance(self.time, step)
            except UnaffectedByStep as failure:
                undo()
                raise SolverError(f"{now}: {failure}") from None
            except SolverError as failure:
                cause, planned = str(failure), step / 2
            except BaseException as failure:
                undo(on_all_ranks=is_shared(failure) or self.comm.size == 1)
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
            if step < _HOPELESS * self.model.first_step:
                break
            self._warn_once(f"{now} the fixed step is shortened, as it may be again: {cause}")
        raise SolverError(f"{now}, even with a step of {step:.2g} {self.model.time_unit}: {cause}")

    def _undoing(self) -> Callable[..., None]:
        """A function that brings back the present state."""
        state = self.model.stored().values()
        before = [stored.values.copy() for stored in state]

        def undo(*, on_all_ranks: bool = True) -> None:
            for stored, values in zip(state, before, strict=True):
                stored.values[...] = values
            if on_all_ranks:
                self.model.restored()

        return undo

    def _accept(self, reached: float, following: float) -> None:
        self._clock[:2] = reached, self.steps + 1
        longest = max(self.model.accept(self.time), self._shortest)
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
        return max(step * _factor(error / self._tolerance, self.model.order), self._shortest)


def require_an_end(name: str, step: float, start: float, duration: float) -> None:
    """Refuse steps that would never reach it."""
    if duration > _MOST_STEPS * step:
        raise InputError(
            f"{name} = {step:g} makes {duration / step:.2g} steps, which would never end. Are its "
            "units right?"
        )
    if duration > 0 and step < 1e-13 * abs(start):
        raise InputError(f"{name} = {step:g} is lost in the round-off of a time of {start:g}")


def _factor(error: float, order: int) -> float:
    """The error of a step goes with a power of its length that is one above its order."""
    return float(min(max(0.9 * (error + 1e-300) ** (-1 / (order + 1)), 0.1), 2.0))
