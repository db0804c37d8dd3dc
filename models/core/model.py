"""One state and its processes: the ordered step that land ice and sea ice share."""

import math
from collections.abc import Iterable, Sequence

from mpi4py import MPI

from cryofem.base import InputError
from cryofem.models.core.process import BuiltIn, Guarded, Process
from cryofem.models.core.state import State
from cryofem.models.core.store import Store
from cryofem.models.core.stored import Stored
from cryofem.models.core.time_loop import Evolving

_CLOCKS = ("steps", "time", "year")


class Model[S: Store](Evolving):
    """A step calls the `leading` processes, then the user's, then the `closing` ones."""

    def __init__(
        self, store: S, leading: Sequence[BuiltIn[S]], closing: Sequence[BuiltIn[S]] = ()
    ) -> None:
        self.store, self.state = store, State(store)
        self._leading, self._closing = list(leading), list(closing)
        self.users: list[Guarded] = []
        for process in self._processes:
            process.declare(store)

    @property
    def comm(self) -> MPI.Comm:
        return self.store.comm

    def add(self, processes: Iterable[Process]) -> None:
        if isinstance(processes, Process):
            raise InputError(f"processes must be a list: [{type(processes).__name__}()]")
        for process in [Guarded(given, self.state) for given in processes]:
            process.declare(self.store)
            self.users.append(process)

    def start(self, time: float) -> None:
        for process in self._processes:
            process.start(self.store, time)

    def max_step(self) -> float:
        self.store.absorb("the program")
        return min((process.max_step(self.store) for process in self._processes), default=math.inf)

    def advance(self, time: float, step: float, /) -> float:
        self.store.begin_step()
        errors = [process.advance(self.store, time, step) or 0.0 for process in self._processes]
        self.store.refresh()
        return max(errors)

    def accept(self, time: float, /) -> float:
        return min(process.accept(self.store, time) for process in self._processes)

    def stored(self) -> dict[str, Stored]:
        return self.store.stored()

    def restored(self) -> None:
        self.store.restored()

    def settle(self) -> None:
        self.store.settle()

    def _with_processes(self, first: dict[str, float], last: dict[str, float]) -> dict[str, float]:
        """The diagnostics of the package's processes between these, and then the user's."""
        values = dict(first)
        for process in (*self._leading, *self._closing):
            values |= process.diagnostics(self.store)
        values |= last
        for user in self.users:
            theirs = user.diagnostics(self.store)
            for name in theirs.keys() & {*values, *_CLOCKS, f"time_{self.time_unit}"}:
                raise InputError(f"{user.name}: the diagnostics already have a {name}")
            values |= theirs
        return values

    @property
    def _processes(self) -> list[BuiltIn[S] | Guarded]:
        return [*self._leading, *self.users, *self._closing]
