"""A process changes the state in each step."""

import difflib
import logging
import math
from collections.abc import Callable, Mapping
from numbers import Real

from mpi4py import MPI
import numpy as np

from cryofem.base import InputError, behind
from cryofem.models.core.state import State
from cryofem.models.core.store import Store

_log = logging.getLogger("cryofem")
_METHODS = ("declare", "advance", "max_step", "diagnostics")


class Process:
    """Physics of your own. Subclass it, and give it to `IceSheet` or `SeaIce`.

    Its methods are called on every rank, and times are in the model's unit. Keep all that changes
    in fields of the state: only those are restored when a step is taken again, or at a restart.
    """

    def declare(self, state: State) -> None:
        """Add its fields, once. A restart then overwrites their values."""

    def advance(self, state: State, time: float, step: float) -> None:
        """Act from `time` for `step`, after the ice has moved. A `SolverError` halves the step."""

    def max_step(self, state: State) -> float:  # noqa: ARG002
        """The longest step that it can take from this state. The least of all ranks counts."""
        return math.inf

    def diagnostics(self, state: State) -> Mapping[str, float]:  # noqa: ARG002
        """Numbers for the time series, the same on every rank: see `State.integrate`."""
        return {}


class BuiltIn[S: Store]:
    """A process of the package. It sees the whole store, and all that it does is collective."""

    def declare(self, _state: S, /) -> None:
        return

    def start(self, _state: S, _time: float, /) -> None:
        """Before a new run's first step."""

    def advance(self, _state: S, _time: float, _step: float, /) -> float | None:
        """It may return the step's relative error, and may raise SolverError."""
        return None

    def accept(self, _state: S, _time: float, /) -> float:
        """Told the time after a step that stands. Returns the longest adaptive step to follow."""
        return math.inf

    def max_step(self, _state: S, /) -> float:
        return math.inf

    def diagnostics(self, _state: S, /) -> dict[str, float]:
        return {}


class Guarded(BuiltIn[Store]):
    """A user's process. Its changes are checked and booked, and its errors reach all ranks."""

    def __init__(self, process: Process, state: State) -> None:
        if isinstance(process, type):
            raise InputError(f"processes: give {process.__name__}(), not the class itself")
        if not isinstance(process, Process):
            raise InputError(f"processes: a {type(process).__name__} is no cryofem.Process")
        self._process, self._state, self.name = process, state, type(process).__name__
        for method in _METHODS:
            others = [
                n for n, value in vars(type(process)).items() if callable(value) and n[0] != "_"
            ]
            for near in (
                () if self._defines(method) else difflib.get_close_matches(method, others, 1, 0.85)
            ):
                raise InputError(f"processes: {self.name} has a {near}. Is {method} meant?")
        if not any(map(self._defines, _METHODS)):
            raise InputError(f"processes: {self.name} does nothing. It needs a method advance")
        self._has_warned = False

    def declare(self, _state: Store, /) -> None:
        self._call(lambda: self._process.declare(self._state))

    def advance(self, state: Store, time: float, step: float, /) -> None:
        state.refresh()
        declared = len(state.added), len(state.budget.accounts)

        def advance() -> None:
            self._process.advance(self._state, time, step)
            if declared != (len(state.added), len(state.budget.accounts)):
                raise InputError("add fields and accounts in declare, not in advance")

        self._call(advance)

    def max_step(self, state: Store, /) -> float:
        def longest() -> float:
            value = self._process.max_step(self._state)
            if not (isinstance(value, Real) and float(value) > 0):
                raise InputError(f"max_step must return a positive number, not {value!r}")
            return float(value)

        if not self._defines("max_step"):
            return math.inf
        return float(state.comm.allreduce(self._call(longest), op=MPI.MIN))

    def diagnostics(self, state: Store, /) -> dict[str, float]:
        def numbers() -> dict[str, float]:
            values = self._process.diagnostics(self._state)
            if not isinstance(values, Mapping) or not all(
                isinstance(name, str) and name.isidentifier() and isinstance(value, Real | np.bool_)
                for name, value in values.items()
            ):
                raise InputError(
                    "diagnostics must return a dict of single numbers, by one-word names"
                )
            return {name: float(value) for name, value in values.items()}

        first, *others = state.comm.allgather(self._call(numbers))
        if not self._has_warned and any(repr(theirs) != repr(first) for theirs in others):
            self._has_warned = True
            _log.warning(
                "%s: its diagnostics differ between the ranks, so they are those of the first "
                "rank's points alone. Use state.integrate, or state.comm",
                self.name,
            )
        return dict(first)

    def _defines(self, method: str) -> bool:
        return (
            getattr(getattr(self._process, method), "__func__", None) is not vars(Process)[method]
        )

    def _call[T](self, work: Callable[[], T]) -> T:
        with behind(self._state).lending(self.name):
            return work()
