import errno
import json
import math
import os
import shutil
from dataclasses import replace

from mpi4py import MPI
import numpy as np
import pytest

from cryofem import InputError, SolverError
from cryofem.experiments.framework.cases.case import Check, Outcome
from cryofem.experiments.framework.runner.runner import run_case
from support.toy import CASE, Toy

WORLD = MPI.COMM_WORLD


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("check", "verdict"),
    [
        (Check("a", 10.5, 10, "", 0.5, kind="exact"), "pass"),
        (Check("a", 9.4, 10, "", 0.5, kind="exact"), "fail"),
        (Check("a", 9.4, 10, "", 0.5, binding=False, kind="exact"), "outside"),
        (Check("a", -10.9, -10, "", 0.1, relative=True, kind="exact"), "pass"),
        (Check("a", -11.1, -10, "", 0.1, relative=True, kind="exact"), "fail"),
        (Check("a", 3, (2, 4), "", kind="exact"), "pass"),
        (Check("a", 4.1, (2, 4), "", kind="exact"), "fail"),
        (Check("a", math.nan, (2, 4), "", kind="exact"), "fail"),
    ],
)
def test_verdicts(check, verdict):
    assert check.verdict == verdict


@pytest.mark.mpi
def test_a_run_leaves_its_records(shared_tmp_path):
    run_case(WORLD, CASE, Toy(), shared_tmp_path)
    summary = json.loads((shared_tmp_path / "summary.json").read_text())
    assert summary["settings"]["mesh"] == {"resolution": "5000 m", "layers": 4}
    assert summary["results"] == {"length_km": 80}
    assert summary["checks"][0].keys() >= {"value", "reference", "source", "tolerance", "verdict"}
    assert 0 < summary["timings"]["solve"] < summary["timings"]["total"]
    assert summary["ranks"] == WORLD.size == len(list((shared_tmp_path / "pieces").iterdir()))
    assert summary["versions"]["numpy"] == np.__version__
    assert (shared_tmp_path / "timeseries.csv").read_text() == "length_km\n80.0\n"


def test_numpy_results_and_time_series(tmp_path):
    rows = [{"time_yr": 0}, {"time_yr": 1, "volume": np.float64(2.5)}]
    outcome = Outcome({"count": np.int64(3), "speed": np.float64("nan")}, timeseries=rows)
    run_case(WORLD, replace(CASE, run=lambda *_: outcome), Toy(), tmp_path)
    results = json.loads((tmp_path / "summary.json").read_text())["results"]
    assert results == {"count": 3, "speed": None}
    assert (tmp_path / "timeseries.csv").read_text() == "time_yr,volume\n0,\n1,2.5\n"


@pytest.mark.mpi
def test_a_former_run_is_not_replaced_unasked(shared_tmp_path):
    run_case(WORLD, CASE, Toy(), shared_tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        run_case(WORLD, CASE, Toy(length=5e3), shared_tmp_path)
    assert (shared_tmp_path / "report.png").read_text() == "80000.0"


def test_overwriting_removes_only_the_former_run(tmp_path):
    (tmp_path / "report.png").write_text("mine")
    run_case(WORLD, CASE, Toy(), tmp_path)
    (tmp_path / "pieces/notes.txt").write_text("mine too")
    run_case(WORLD, CASE, Toy(length=5e3, mesh={"layers": 2}), tmp_path, overwrite=True)
    assert {path.name for path in (tmp_path / "pieces").iterdir()} == {"2-0.txt", "notes.txt"}
    assert (tmp_path / "report.png").read_text() == "5000.0"
    assert (tmp_path / "report.png.1").read_text() == "mine"


def test_an_edited_summary_cannot_remove_files_elsewhere(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/summary.json").write_text('{"files": ["../data.nc", "summary.json"]}')
    (tmp_path / "data.nc").touch()
    run_case(WORLD, CASE, Toy(), tmp_path / "run", overwrite=True)
    assert (tmp_path / "data.nc").exists()


@pytest.mark.parametrize("mishap", ["input", "solver", "bug", "disk-0"])
def test_a_failed_run_loses_nothing_and_leaves_nothing(tmp_path, mishap):
    run_case(WORLD, CASE, Toy(), tmp_path / "old")
    before = contents(tmp_path)
    for folder in ("old", "new/deep"):
        with pytest.raises((InputError, SolverError, ZeroDivisionError)):
            run_case(WORLD, CASE, Toy(mishap=mishap), tmp_path / folder, overwrite=True)
    assert contents(tmp_path) == before


def test_a_full_disk_is_recognised_behind_an_hdf_error(tmp_path, monkeypatch):
    def write(*_):
        raise RuntimeError("NetCDF: HDF error")

    with pytest.raises(RuntimeError, match="HDF error"):
        run_case(WORLD, replace(CASE, run=write), Toy(), tmp_path)
    full = shutil.disk_usage(tmp_path)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    with pytest.raises(InputError, match="No space left"):
        run_case(WORLD, replace(CASE, run=write), Toy(), tmp_path)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("folder", "cause"),
    [(__file__, "it is a file"), (f"{__file__}/run", "Not a directory"), ("x" * 300, "too long")],
    ids=["file", "under a file", "long name"],
)
def test_an_unusable_folder_is_refused_before_work(shared_tmp_path, folder, cause):
    with pytest.raises(InputError, match=f"cannot write to .*{cause}"):
        run_case(WORLD, CASE, Toy(mishap="solver"), shared_tmp_path / folder)


def test_a_read_only_folder_is_refused_before_work(tmp_path, monkeypatch):
    def refuse(*_):  # permissions do not bind root
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(InputError, match="Read-only file system"):
        run_case(WORLD, CASE, Toy(mishap="solver"), tmp_path)
