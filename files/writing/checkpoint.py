"""Checkpoints that do not depend on the rank count.

A checkpoint is a NetCDF-4 file followed by one line, the seal: the format's name and version, and
the SHA-256 of all bytes before it. NetCDF readers ignore the seal. It is checked before the file is
parsed, because HDF5 can crash on damaged input.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI
import netCDF4
import numpy as np

from cryofem.base import InputError, IntArray, on_root, together
from cryofem.files.writing.atomic import replacing
from cryofem.files.writing.netcdf import BLOCK_BYTES, RootWriter

FORMAT = "cryofem checkpoint"
VERSION = 4

_SEAL = re.compile(rb"\n%b (\d+) sha256:([0-9a-f]{64})\n\Z" % FORMAT.encode())
_SEARCHED_BYTES = 2**16


def write_checkpoint(
    path: Path,
    comm: MPI.Comm,
    attributes: Mapping[str, Any],
    replicated: Mapping[str, np.ndarray],
    distributed: Mapping[str, tuple[IntArray, np.ndarray]],
) -> None:
    """Replace `path` with a checkpoint, atomically. Collective.

    `attributes` is anything that JSON can hold and `replicated` holds whole arrays; rank 0's are
    written. `distributed` holds, by name, this rank's global ids and one row for each. Ids may
    have gaps, but each belongs to one rank.
    """
    owned = together(comm, lambda: {n: _checked(n, *distributed[n]) for n in sorted(distributed)})
    if any(layout != _layout(owned) for layout in comm.allgather(_layout(owned))):
        raise ValueError("checkpoint: ranks differ in the names, types or row shapes of arrays")
    counts = {name: comm.allreduce(len(ids)) for name, (ids, _) in owned.items()}

    def define(dataset: Any) -> None:
        dataset.setncatts({"format": FORMAT, "format_version": np.int32(VERSION)})
        dataset.setncattr("attributes", json.dumps(dict(attributes)))
        for name, values in replicated.items():
            array = np.asarray(values)
            _define(dataset, f"replicated/{name}", "values", array.dtype, array.shape)[...] = array
        for name, (ids, rows) in owned.items():
            group = f"distributed/{name}"
            _define(dataset, group, "ids", ids.dtype, (counts[name],))[:] = np.full(
                counts[name], -1
            )
            _define(dataset, group, "rows", rows.dtype, (counts[name], *rows.shape[1:]))

    def require_distinct_ids(name: str, dataset: Any) -> None:
        if np.any(dataset[f"distributed/{name}/ids"][-1:] < 0):
            raise ValueError(f"checkpoint: '{name}' has an id that is given more than once")

    with replacing(path, comm) as unfinished:
        with RootWriter(unfinished, comm) as file:
            file.apply(define)
            for name, (ids, rows) in owned.items():
                file.write_rows(f"distributed/{name}/ids", ids, ids)
                file.apply(partial(require_distinct_ids, name))
                file.write_rows(f"distributed/{name}/rows", ids, rows)
        on_root(comm, lambda: _seal(unfinished))


class Checkpoint:
    """A verified checkpoint, open for reading on any rank count. All methods are collective.

    Attributes:
        attributes: Those given to `write_checkpoint`, as JSON returns them.
        names: Of all the arrays.
        version: Of the format that it was written in.
    """

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self._path, self._comm = path, comm
        self._dataset: Any = None
        self.version: int = on_root(comm, lambda: _verify(path))
        self.attributes: dict[str, Any] = on_root(comm, self._open)
        self.names: list[str] = on_root(
            comm, lambda: [name for kind in self._dataset.groups.values() for name in kind.groups]
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file."""
        if self._dataset is not None and self._dataset.isopen():
            self._dataset.close()

    def replicated(self, name: str) -> np.ndarray:
        """The whole array `name`."""
        return on_root(self._comm, lambda: _read(self._group("replicated", name)["values"], ...))

    def rows(self, name: str, ids: IntArray) -> np.ndarray:
        """The rows of `name` for `ids`, which may come in any order, repeat, and overlap."""
        ids = np.asarray(ids, dtype=np.int64)
        count = on_root(self._comm, lambda: len(self._group("distributed", name)["ids"]))

        def read(part: slice) -> tuple[np.ndarray, np.ndarray]:
            group = self._group("distributed", name)
            return _read(group["ids"], part), _read(group["rows"], part)

        _, first = on_root(self._comm, partial(read, slice(0, 1)))
        result = np.empty((len(ids), *first.shape[1:]), dtype=first.dtype)
        found = np.zeros(len(ids), dtype=bool)
        step = max(1, BLOCK_BYTES // max(1, first.nbytes))
        for start in range(0, count, step):
            block_ids, block = on_root(self._comm, partial(read, slice(start, start + step)))
            position = np.searchsorted(block_ids, ids).clip(max=len(block_ids) - 1)
            here = block_ids[position] == ids
            result[here] = block[position[here]]
            found |= here

        def require_all() -> None:
            if not found.all():
                raise InputError(
                    f"{self._path}: '{name}' has no row {ids[~found][0]}; "
                    "the checkpoint belongs to another mesh"
                )

        together(self._comm, require_all)
        return result

    def _open(self) -> dict[str, Any]:
        self._dataset = netCDF4.Dataset(self._path.resolve())
        self._dataset.set_auto_mask(False)
        return dict(json.loads(self._dataset.getncattr("attributes")))

    def _group(self, kind: str, name: str) -> Any:
        groups = self._dataset[kind].groups if kind in self._dataset.groups else {}
        if name not in groups:
            present = ", ".join(groups) or "none"
            raise InputError(f"{self._path}: there is no {kind} array '{name}'; it has: {present}")
        return groups[name]


def _checked(name: str, ids: IntArray, rows: np.ndarray) -> tuple[IntArray, np.ndarray]:
    ids, rows = np.asarray(ids, dtype=np.int64), np.asarray(rows)
    if ids.shape != rows.shape[:1] or np.any(ids < 0):
        raise ValueError(f"checkpoint: '{name}' needs one id, zero or more, for each row")
    return ids, rows


def _layout(owned: Mapping[str, tuple[IntArray, np.ndarray]]) -> dict[str, object]:
    return {name: (rows.dtype, rows.shape[1:]) for name, (_, rows) in owned.items()}


def _define(dataset: Any, place: str, name: str, dtype: np.dtype, shape: tuple[int, ...]) -> Any:
    group = dataset.createGroup(place)
    dimensions = [group.createDimension(f"{name}_{axis}", size) for axis, size in enumerate(shape)]
    variable = group.createVariable(name, "u1" if dtype.kind == "b" else dtype.name, dimensions)
    variable.numpy_type = dtype.name
    return variable


def _read(variable: Any, part: object) -> np.ndarray:
    return np.asarray(variable[part], dtype=variable.numpy_type)


def _digest(path: Path, length: int) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, length, BLOCK_BYTES):
            digest.update(file.read(min(BLOCK_BYTES, length - start)))
    return digest.hexdigest()


def _seal(path: Path) -> None:
    digest = _digest(path, path.stat().st_size)
    with path.open("ab") as file:
        file.write(f"\n{FORMAT} {VERSION} sha256:{digest}\n".encode())


def _verify(path: Path) -> int:
    """Returns the version of its format."""
    try:
        with path.open("rb") as file:
            head = file.read(_SEARCHED_BYTES)
            tail_start = file.seek(max(0, path.stat().st_size - _SEARCHED_BYTES))
            seal = _SEAL.search(file.read())
    except OSError as error:
        raise InputError(f"{path}: cannot read the checkpoint: {error.strerror}") from None
    if seal is None and FORMAT.encode() not in head:
        raise InputError(f"{path}: not a cryofem checkpoint")
    if seal is None:
        raise InputError(f"{path}: the checkpoint is damaged: it was cut short or rewritten")
    if int(seal[1]) > VERSION:
        raise InputError(
            f"{path}: the checkpoint's format is version {int(seal[1])}, and this cryofem reads "
            f"up to {VERSION}; upgrade cryofem"
        )
    if _digest(path, tail_start + seal.start()) != seal[2].decode():
        raise InputError(f"{path}: the checkpoint is damaged: its checksum does not match")
    return int(seal[1])
