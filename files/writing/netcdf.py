"""Writing one NetCDF file from many ranks, with a serial library and bounded memory."""

import errno
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI
import netCDF4
import numpy as np

from cryofem.base import Field, IntArray, on_root

BLOCK_BYTES = 2**24


def description(title: str, version: int = 1) -> dict[str, object]:
    """The global attributes of an output that follows CF."""
    origin = {"source": "cryofem", "history": "Written by cryofem"}
    return {"Conventions": "CF-1.11", "title": title, **origin, "format_version": np.int32(version)}


def attributes_of(field: Field) -> dict[str, str]:
    """UDUNITS misreads fractional powers, so such units go under another name."""
    units = "fractional_units" if re.search(r"\d[/.]\d", field.units) else "units"
    standard = {"standard_name": field.standard_name} if field.standard_name else {}
    scale = {"units_metadata": "temperature: on_scale"} if field.units == "K" else {}
    return {"long_name": field.long_name, units: field.units} | standard | scale


class RootWriter:
    """A new NetCDF-4 file that rank 0 holds. All methods are collective, and so are failures."""

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self._comm = comm
        self._dataset: Any = None

        def create(_: None) -> None:
            self._dataset = netCDF4.Dataset(path, "w")

        self.apply(create)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self.apply(lambda dataset: dataset.close())
        elif self._dataset is not None:
            with suppress(RuntimeError, OSError):
                self._dataset.close()

    def apply(self, work: Callable[[Any], object]) -> None:
        """Call `work` with the `netCDF4.Dataset`, on rank 0."""

        def attempt() -> None:
            try:
                work(self._dataset)
            except RuntimeError as error:
                raise OSError(errno.EIO, f"writing failed; is the disk full? ({error})") from error

        on_root(self._comm, attempt)

    def write_rows(self, name: str, ids: IntArray, rows: np.ndarray) -> None:
        """Fill variable `name` with the rows of all ranks, in order of id and once for each id."""

        def write(start: int, block: np.ndarray, dataset: Any) -> None:
            if len(block):
                dataset[name][start : start + len(block)] = block

        start = 0
        for block in _blocks(self._comm, ids, rows):
            self.apply(partial(write, start, block))
            start += len(block)


def id_count(comm: MPI.Comm, ids: IntArray) -> int:
    """One more than the greatest id on any rank."""
    return int(comm.allreduce(int(ids.max()) + 1 if len(ids) else 0, op=MPI.MAX))


def _blocks(comm: MPI.Comm, ids: IntArray, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Rows for successive ranges of ids, on rank 0: about `BLOCK_BYTES` at a time."""
    order = np.argsort(ids)
    count = max(1, -(-comm.allreduce(rows.nbytes) // BLOCK_BYTES))
    width = -(-id_count(comm, ids) // count)
    for chosen in np.split(order, np.searchsorted(ids[order], width * np.arange(1, count))):
        parts = comm.gather((ids[chosen], rows[chosen]))
        if parts is None:
            yield rows[:0]
        else:
            block_ids, block = (np.concatenate(part) for part in zip(*parts, strict=True))
            yield block[np.unique(block_ids, return_index=True)[1]]
