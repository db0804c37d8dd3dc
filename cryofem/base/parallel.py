"""Work that only some ranks do, with failures that reach all of them."""

from collections.abc import Callable

from mpi4py import MPI
from mpi4py.util import pkl5


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0; return its result, or raise its exception, on every rank."""
    result = together(comm, lambda: work() if comm.rank == 0 else None)
    if comm.size > 1:
        result = pkl5.Intracomm(comm).bcast(result)  # a plain broadcast stops at 2 GiB
    return result  # type: ignore[return-value]


def together[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work`, which must not communicate, on every rank; if one fails, all raise."""
    try:
        result = work()
    except Exception as error:
        comm.allgather(error)
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure
    return result
