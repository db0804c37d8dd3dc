import signal

from mpi4py import MPI
import netCDF4
import numpy as np
import pytest

import support
from cryofem import InputError
from cryofem.files.writing import checkpoint as _checkpoint
from cryofem.files.writing import netcdf as _netcdf
from cryofem.files.writing.checkpoint import Checkpoint, write_checkpoint

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
IDS = 3 * np.random.default_rng(0).permutation(50)
ATTRIBUTES = {"time": -325000.1, "settings": {"model": "stokes", "name": "Tête Rousse"}}
REPLICATED = {
    "cells": np.arange(6, dtype=np.int32).reshape(2, 3),
    "floating": np.array([True, False]),
    "step": np.array(0.1),
    "holes": np.empty((0, 2)),
    "awkward": np.array([np.nan, np.inf, 9.969209968386869e36]),
}


def rows_for(ids):
    return np.sqrt(ids)[:, None, None] + np.arange(6).reshape(3, 2)


def write(path, comm, ids=None):
    ids = IDS[comm.rank :: comm.size] if ids is None else ids
    write_checkpoint(path, comm, ATTRIBUTES, REPLICATED, {"velocity": (ids, rows_for(ids))})
    return path


@pytest.mark.mpi
@pytest.mark.parametrize("writers", ["all", "alone", "last"])
@pytest.mark.parametrize("reader", [WORLD, SELF], ids=["together", "alone"])
def test_any_ranks_read_exactly_what_any_wrote(shared_tmp_path, monkeypatch, writers, reader):
    for module in (_checkpoint, _netcdf):
        monkeypatch.setattr(module, "BLOCK_BYTES", 500)
    path = shared_tmp_path / "checkpoint.nc"
    if writers == "all":
        write(path, WORLD)
    elif writers == "last":
        write(path, WORLD, IDS if WORLD.rank == WORLD.size - 1 else IDS[:0])
    elif WORLD.rank == 0:
        write(path, SELF)
    WORLD.barrier()
    wanted = np.random.default_rng(WORLD.rank).choice(IDS, 70)
    with Checkpoint(path, reader) as checkpoint:
        assert checkpoint.attributes == ATTRIBUTES
        for name, values in REPLICATED.items():
            np.testing.assert_array_equal(checkpoint.replicated(name), values, strict=True)
        np.testing.assert_array_equal(checkpoint.rows("velocity", wanted), rows_for(wanted))
        assert checkpoint.rows("velocity", IDS[:0]).shape == (0, 3, 2)


@pytest.mark.mpi
def test_absent_names_and_rows_are_refused_on_all_ranks(shared_tmp_path):
    with Checkpoint(write(shared_tmp_path / "checkpoint.nc", WORLD), WORLD) as checkpoint:
        with pytest.raises(InputError, match=r"no distributed array 'heat'; it has: velocity"):
            checkpoint.rows("heat", IDS)
        with pytest.raises(InputError, match=r"checkpoint\.nc: 'velocity' has no row 1;"):
            checkpoint.rows("velocity", [1] if WORLD.rank == WORLD.size - 1 else [0])


@pytest.mark.mpi
def test_a_failed_write_leaves_the_last_checkpoint(shared_tmp_path):
    path = write(shared_tmp_path / "checkpoint.nc", WORLD)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="'velocity' has an id that is given more than once"):
        write(path, WORLD, np.array([WORLD.rank, 0]))
    WORLD.barrier()
    assert path.read_bytes() == before
    assert list(shared_tmp_path.iterdir()) == [path]


def test_a_kill_during_a_write_leaves_the_last_checkpoint(tmp_path):
    path = write(tmp_path / "checkpoint.nc", SELF)
    script = f"""
import os, pathlib, signal
from mpi4py import MPI
from cryofem.files.writing import checkpoint as _checkpoint
_checkpoint._seal = lambda path: os.kill(os.getpid(), signal.SIGKILL)
_checkpoint.write_checkpoint(pathlib.Path({str(path)!r}), MPI.COMM_SELF, {{}}, {{}}, {{}})
"""
    assert support.run_python("-c", script).returncode == -signal.SIGKILL
    with Checkpoint(path, SELF) as checkpoint:
        assert checkpoint.attributes == ATTRIBUTES
    write(path, SELF)
    assert list(tmp_path.iterdir()) == [path]


def test_any_changed_byte_or_lost_tail_is_refused(tmp_path):
    path = write(tmp_path / "checkpoint.nc", SELF)
    content = path.read_bytes()
    for place in np.linspace(0, len(content) - 1, 200, dtype=int):
        flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        for damaged in (flipped, content[: max(place, len(content) // 2)]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"checkpoint\.nc: the checkpoint is damaged"):
                Checkpoint(path, SELF)


def test_foreign_and_newer_files_are_refused(tmp_path, monkeypatch):
    netCDF4.Dataset(tmp_path / "other.nc", "w").close()
    with pytest.raises(InputError, match=r"other\.nc: not a cryofem checkpoint"):
        Checkpoint(tmp_path / "other.nc", SELF)
    with monkeypatch.context() as patch:
        patch.setattr(_checkpoint, "VERSION", 5)
        write(tmp_path / "newer.nc", SELF)
    with pytest.raises(InputError, match=r"newer\.nc: .* version 5"):
        Checkpoint(tmp_path / "newer.nc", SELF)


@pytest.mark.mpi
def test_a_missing_file_is_refused_on_all_ranks(shared_tmp_path):
    with pytest.raises(InputError, match=r"absent\.nc: .*No such file"):
        Checkpoint(shared_tmp_path / "absent.nc", WORLD)
