"""Refuse a run that will not fit in memory, before it starts."""

from contextlib import suppress
from pathlib import Path

from mpi4py import MPI
import psutil

from cryofem.meshes._errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(comm: MPI.Comm, needed: float, what: str, advice: str) -> None:
    """Raise InputError unless the machines of `comm` together have `needed` bytes."""
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    available = comm.allreduce(_machine_memory() / neighbours.Get_size())
    neighbours.Free()
    if not needed <= available:
        raise InputError(
            f"{what} would need about {needed / 1e9:.3g} GB of memory, "
            f"and there are {available / 1e9:.3g} GB: {advice}"
        )


def _machine_memory() -> int:
    limits = [psutil.virtual_memory().total]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return int(min(limits))
