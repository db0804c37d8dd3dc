"""All that a model knows at one time: its named fields, its other arrays and its budget."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import (
    Adjourned,
    BoolArray,
    Field,
    FloatArray,
    InputError,
    IntArray,
    Meeting,
    SolverError,
)
from cryofem.models.core.budget import Budget
from cryofem.models.core.stored import ADDED, Stored

# The coordinates in the files that hold fields.
_TAKEN = (
    *("x", "y", "x_bounds", "y_bounds", "sigma", "elevation", "longitude", "latitude", "crs"),
    *("mesh", "node", "edge", "face", "corner", "row", "column", "edge_nodes", "face_nodes"),
    *("time", "model_time", "date"),
)


@dataclass(frozen=True)
class Points:
    """Where this rank's values lie. It owns the first `len(areas)` of them.

    Attributes:
        x: The map coordinates, as rows.
        ids: They do not depend on the rank count.
    """

    comm: MPI.Comm
    x: FloatArray
    ids: IntArray
    areas: FloatArray
    update_ghosts: Callable[[FloatArray], None]


class Store(ABC):
    """What a `State` is the front of. Reading a field is never collective.

    Args:
        taken: The names of the model's outputs, which no added field may have.

    Attributes:
        fields: Gives each by its name. Those in `writable` may be changed in place.
        added: Those that users' processes have declared.
        kept: Each gives further arrays to store.
    """

    def __init__(self, points: Points, volume: Callable[[], float], taken: Collection[str]) -> None:
        self.points, self.comm, self.taken = points, points.comm, {*taken, *_TAKEN}
        self._meeting = Meeting(points.comm)
        self.budget = Budget(points.comm, points.areas, volume)
        self.fields: dict[str, Callable[[], np.ndarray]] = {}
        self.writable: list[str] = []
        self.added: dict[str, Field] = {}
        self.kept: list[Callable[[], dict[str, Stored]]] = [self.budget.stored]
        self._losses: dict[str, FloatArray] = {}
        self._is_lent = False

    @abstractmethod
    def refresh(self) -> None:
        """Bring the derived fields up to date. Collective."""

    @abstractmethod
    def as_ufl(self, name: str) -> Any: ...

    @abstractmethod
    def _may_have_changed(self) -> bool:
        """On this rank, since the model last followed the fields."""

    @abstractmethod
    def _follow(self, *, has_lost_ice: bool) -> None:
        """Pass on to the model what was written to the fields. Collective."""

    def begin_step(self) -> None:
        return

    def restored(self) -> None:
        self._losses.clear()
        self.refresh()

    def stored(self) -> dict[str, Stored]:
        ids, owned = self.points.ids, len(self.points.areas)
        added = {
            ADDED + name: Stored(field.values, ids, owned, if_absent=None)
            for name, field in self.added.items()
        }
        return {name: array for arrays in self.kept for name, array in arrays().items()} | added

    def integrate(self, values: ArrayLike) -> float:
        areas = self.points.areas
        part = float(areas @ self.at_points(values, "the integrand")[: len(areas)])
        return self._meeting.add_up(part) if self._is_lent else float(self.comm.allreduce(part))

    def read(self, name: str) -> np.ndarray:
        if name not in self.fields:
            raise UnknownField(f"there is no field {name!r}; choose from: {', '.join(self.fields)}")
        values = self.fields[name]().view()
        values.flags.writeable = name in self.writable
        return values

    def write(self, name: str, values: ArrayLike) -> None:
        is_a_program = not self._is_lent
        with self._changing():
            target = self.read(name)
            if name not in self.writable:
                raise InputError(f"{name} cannot be set. {self._what_may_change()}")
            given = self.at_points(values, name)
            if is_a_program and not np.isfinite(given).all():
                raise InputError(f"{name} must be finite")
            target[:] = given

    def add(self, name: str, values: Any, units: str, meaning: str) -> None:
        is_word = isinstance(name, str) and name.isidentifier() and name.isascii()
        if not is_word or name in {*self.fields, *self.taken} or name.startswith("_"):
            raise InputError(f"{name!r} cannot name a field: it is taken, or is not one word")
        if not all(isinstance(text, str) and text for text in (units, meaning)):
            raise InputError(f'{name} needs a meaning, and units as text: "1" if it has none')
        array = self._allocate(name, values)
        if not np.isfinite(array).all():
            raise InputError(f"{name} must start with finite values")
        self.added[name], self.fields[name] = Field(array, units, meaning), lambda: array
        self.writable.append(name)

    def change_ice(self, metres: ArrayLike, account: str, *, sign: int) -> None:
        """It adds ice with a `sign` of 1, and with -1 removes no more than there is."""
        with self._changing():
            self.budget.require_account(account)
            amount, thickness = self.at_points(metres, "metres"), self.fields["thickness"]()
            loss = np.minimum(amount, thickness) if sign < 0 else -amount * self._may_hold_ice()
            if not (np.all(amount >= 0) and np.isfinite(loss).all()):
                raise InputError("the metres of ice to remove or add must be positive or zero")
            if loss.any():
                thickness -= loss
                self._losses[account] = self._losses.get(account, 0) + loss

    def at_points(self, values: Any, name: str) -> FloatArray:
        """From a number, an array or a function of the map coordinates."""
        size, given = len(self.points.ids), values(self.points.x) if callable(values) else values
        try:
            return np.broadcast_to(np.asarray(given, dtype=float), size)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, or one for each point of state.x") from None

    @contextmanager
    def lending(self, author: str) -> Iterator[None]:
        """For code that may change fields or fail on some ranks only. Collective."""
        failure, was_lent, self._is_lent = None, self._is_lent, True
        try:
            yield
        except (Exception, SystemExit, Adjourned) as error:
            failure = self._blame(error, author)
        finally:
            self._is_lent = was_lent
        self._meeting.end(failure)
        self.absorb(author)

    def settle(self) -> None:
        """Take in what a program has written into parts of the arrays. Collective."""
        if not self._is_lent and self.comm.allreduce(int(self._may_have_changed())):
            self.absorb("the program")

    def absorb(self, author: str) -> None:
        """Take in what has been written to the fields. Collective."""
        broken = [name for name in self.writable if not np.isfinite(self.fields[name]()).all()]
        declared = self.writable, list(self.budget.accounts)
        news = self.comm.allgather((declared, broken, bool(self._losses)))
        if any(theirs != declared for theirs, _, _ in news):
            raise InputError(f"{author} must declare the same fields and accounts on every rank")
        for name in sorted({name for _, names, _ in news for name in names}):
            raise SolverError(f"{author} made {name} infinite or NaN")
        for name in self.writable:
            self.points.update_ghosts(self.fields[name]())
        if has_lost_ice := any(has_lost for _, _, has_lost in news):
            self.budget.book(self._losses)
            self._losses.clear()
            self.points.update_ghosts(self.fields["thickness"]())
        self._follow(has_lost_ice=has_lost_ice)

    def _allocate(self, name: str, values: Any) -> FloatArray:
        return self.at_points(values, name).copy()

    def _may_hold_ice(self) -> BoolArray | bool:
        return True

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Outside a process, the model follows at once."""
        if self._is_lent:
            yield
            return
        with self.lending("the program"):
            yield

    def _blame(self, failure: BaseException, author: str) -> BaseException:
        if isinstance(failure, InputError | SolverError):
            failure.args = (f"{author}: {failure}",)
        elif isinstance(failure, ValueError) and "read-only" in str(failure):
            return InputError(
                f"{author} wrote to a field that cannot be set. {self._what_may_change()}"
            )
        else:
            failure.add_note(f"This was raised in {author}.")
        return failure

    def _what_may_change(self) -> str:
        return (
            f"Only these can: {', '.join(self.writable)}. The thickness changes by "
            "state.remove_ice and state.add_ice, which keep the mass budget"
        )


class UnknownField(InputError, KeyError):
    __str__ = InputError.__str__
