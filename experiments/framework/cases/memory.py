"""Refuse a run that will not fit in memory, before it starts."""

import math
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from mpi4py import MPI
import psutil

from cryofem.base import InputError

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def require_memory(comm: MPI.Comm, needed: float, what: str, advice: str) -> None:
    """Raise InputError unless the machines of `comm` together have `needed` bytes."""
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    available = comm.allreduce(min(_machine_memory() / neighbours.Get_size(), _process_limit()))
    neighbours.Free()
    if not needed <= available:
        raise InputError(
            f"{what} would need about {needed / 1e9:.3g} GB of memory, "
            f"and there are {available / 1e9:.3g} GB: {advice}"
        )


def _machine_memory() -> int:
    return int(min([psutil.virtual_memory().total, *_group_limits()]))


def _process_limit() -> float:
    """As `ulimit -v` and `ulimit -d` set it."""
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)


def _group_limits() -> Iterator[int]:
    """Of this process's control group and of each above it, in either version of them."""
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += _OWN_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name, inner = (
            "memory.limit_in_bytes" if controllers else "memory.max",
            PurePosixPath(group[1:]),
        )
        for folder in (inner, *inner.parents):
            with suppress(OSError, ValueError):
                yield int((_GROUPS / controllers / folder / name).read_text())
