"""Ending a run on all ranks, with one message, whether all of them failed or only some."""

import os
import sys
import time
import traceback
from types import TracebackType
from typing import NoReturn

from mpi4py import MPI

_TAG = 32767  # the largest that every MPI allows
_PATIENCE_S = 5.0


def report_failure(message: str, status: int) -> None:
    """Print `message` once. Return if all ranks failed; otherwise abort them with `status`."""
    world = MPI.COMM_WORLD
    if world.rank == 0:
        _print(message)
        for _ in range(world.size - 1):
            if not _arrives(MPI.ANY_SOURCE, _PATIENCE_S):
                _abort(status)
            world.recv(source=MPI.ANY_SOURCE, tag=_TAG)
        for rank in range(1, world.size):
            world.send(None, dest=rank, tag=_TAG)
        return
    request = world.isend(None, dest=0, tag=_TAG)
    # Lower ranks give up sooner, so that the first of them speaks for the rest.
    if not _arrives(0, _PATIENCE_S + 2 + min(world.rank - 1, 30)):
        _print(f"{message}\n(on rank {world.rank} of {world.size})")
        _abort(status)
    world.recv(source=0, tag=_TAG)
    request.wait()


def end_all_ranks_on_uncaught_errors() -> None:
    """Under mpirun, keep an uncaught exception from leaving the other ranks waiting."""
    if MPI.Is_initialized() and MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = _report_exception


def _report_exception(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    if MPI.Is_finalized():
        sys.__excepthook__(kind, error, trace)
    else:
        report_failure("".join(traceback.format_exception(kind, error, trace)).rstrip(), 1)


def _arrives(source: int, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not MPI.COMM_WORLD.iprobe(source=source, tag=_TAG):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def _print(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _abort(status: int) -> NoReturn:
    time.sleep(0.3)  # mpirun drops output that is still on its way
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI's own notice would bury the message
    MPI.COMM_WORLD.Abort(status)
