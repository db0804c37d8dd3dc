"""Work that only some ranks do, with failures that reach all of them."""

import pickle
from collections.abc import Callable

from mpi4py import MPI
from mpi4py.util import pkl5

from cryofem.base.errors import InputError, SolverError

_SHARED = "is_raised_on_all_ranks"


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
        comm.allgather(sendable(mark_as_shared(error)))
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise mark_as_shared(failure)
    return result


def sendable(error: BaseException) -> BaseException:
    """The error itself if it survives the way to another rank, and else its class and words."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        kind = next((k for k in (InputError, SolverError) if isinstance(error, k)), RuntimeError)
        return kind(f"{type(error).__name__}: {error}")
    return error


def mark_as_shared[E: BaseException](error: E) -> E:
    vars(error)[_SHARED] = True
    return error


def is_shared(error: BaseException) -> bool:
    """Whether all ranks raise it, so that they can still work together."""
    return isinstance(error, InputError | SolverError) or _SHARED in vars(error)
