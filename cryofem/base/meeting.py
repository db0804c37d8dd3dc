"""Where the ranks meet after a user's code, which may communicate and may fail on some of them."""

import time
import traceback
from functools import cache
from typing import Any

from mpi4py import MPI

from cryofem.base.errors import InputError
from cryofem.base.failure import report_failure
from cryofem.base.parallel import mark_as_shared, sendable

_PATIENCE_S = 20.0


class Meeting:
    """It has a communicator of its own, so that it never answers a message of that code's."""

    def __init__(self, comm: MPI.Comm) -> None:
        if comm.size > 1 and comm.Get_attr(_key()) is None:
            comm.Set_attr(_key(), comm.Dup())
        self._comm: Any = comm.Get_attr(_key()) if comm.size > 1 else None

    def add_up(self, value: float) -> float:
        """Raises `Adjourned` if another rank has come to the end instead."""
        news = self._gather(value)
        if not all(isinstance(item, float) for item in news):
            raise Adjourned(news)
        return float(sum(news))

    def end(self, failure: BaseException | None) -> None:
        """Raises on all ranks if any has failed."""
        if isinstance(failure, Adjourned):
            news, failure = failure.args[0], None
        else:
            news = self._gather(failure and sendable(failure), failure)
        failures = [failure, *news]
        if any(isinstance(item, float) for item in news):
            failures.append(InputError("state.integrate must be called on every rank"))
        for first in failures:
            if isinstance(first, BaseException):
                raise mark_as_shared(first)

    def _gather(self, item: object, failure: BaseException | None = None) -> list[Any]:
        if self._comm is None:
            return [item]
        arrival, deadline = self._comm.Ibarrier(), time.monotonic() + _PATIENCE_S
        while failure is not None and not arrival.Test():
            if time.monotonic() > deadline:  # the others wait for this rank elsewhere
                report_failure("".join(traceback.format_exception(failure)).rstrip(), 1)
            time.sleep(0.001)
        arrival.Wait()
        return list(self._comm.allgather(item))


class Adjourned(BaseException):
    """Leaves the user's code, past any `except Exception`."""


@cache
def _key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda _, __, duplicate: duplicate.Free())
