"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from cryofem.base import on_root


@contextmanager
def replacing(path: Path, comm: MPI.Comm) -> Iterator[Path]:
    """A temporary name to write to. Rank 0 then flushes that file and renames it to `path`.

    Collective. A failure leaves `path` as it was.
    """
    partial = path.with_name(f".{path.name}.partial")

    def publish() -> None:
        _flush(partial)
        partial.replace(path)
        with suppress(OSError):  # some network file systems cannot flush a folder
            _flush(path.parent)

    try:
        on_root(comm, lambda: partial.write_bytes(b""))
        yield partial
        on_root(comm, publish)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                partial.unlink()


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
