"""The files that every run leaves, whatever its case."""

import csv
import json
import math
import platform
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from numbers import Real
from pathlib import Path

from mpi4py import MPI
import numpy as np

from cryofem.experiments.framework.cases import Outcome, Run
from cryofem.experiments.framework.settings import Section, as_table, as_toml
from cryofem.files.writing import SUMMARY, OutputFolder, write_dated_series

_LIBRARIES = ("dolfinx", "basix", "ufl", "ffcx", "petsc4py", "mpi4py", "numpy", "gmsh")


def write_records(
    folder: OutputFolder,
    case: str,
    settings: Section,
    run: Run,
    outcome: Outcome,
    *,
    finished: bool,
    failure: Mapping[str, object] | None = None,
) -> None:
    """Stage settings.toml, timeseries.csv and summary.json."""
    (folder.staging / "settings.toml").write_text(as_toml(case, settings), encoding="utf-8")
    numbers = {name: value for name, value in outcome.results.items() if isinstance(value, Real)}
    _write_rows(folder.staging / "timeseries.csv", _dated(folder, run, outcome) or [numbers])
    summary = {
        "case": case,
        "finished": finished,
        **({} if failure is None else {"failure": failure}),
        **({} if run.place.crs is None else {"crs": run.place.crs}),
        "settings": as_table(settings),
        "results": outcome.results,
        "checks": [asdict(check) | {"verdict": check.verdict} for check in outcome.checks],
        "timings": run.timings,
        "ranks": run.comm.size,
        "versions": _versions(),
        "files": [SUMMARY, *folder.files()],
    }
    text = json.dumps(_as_json(summary), indent=2, allow_nan=False)
    (folder.staging / SUMMARY).write_text(text + "\n", encoding="utf-8")


def _dated(folder: OutputFolder, run: Run, outcome: Outcome) -> Sequence[Mapping[str, float]]:
    """If the run has dates, stage timeseries.nc, and add the year to rows that count seconds."""
    rows, dating = outcome.timeseries, run.place.dating
    if dating is None or not rows:
        return rows
    clock = next(name for name in rows[0] if name.startswith("time_"))
    write_dated_series(
        folder.staging / "timeseries.nc", [dating.date(r[clock]) for r in rows], rows
    )
    return rows if clock == "time_yr" else [{**r, "year": dating.year(r[clock])} for r in rows]


def _write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _as_json(value: object) -> object:
    """NumPy's types as Python's, and null for the numbers that JSON lacks."""
    match value:
        case np.ndarray() | np.generic():
            return _as_json(value.tolist())
        case Mapping():
            return {name: _as_json(item) for name, item in value.items()}
        case list() | tuple():
            return [_as_json(item) for item in value]
        case float() if not math.isfinite(value):
            return None
    return value


def _versions() -> dict[str, str]:
    """Of cryofem, Python, MPI and the numerical libraries that the run loaded."""
    versions = {
        "cryofem": metadata.version("cryofem"),
        "python": platform.python_version(),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].strip("\0").split()),
    }
    for name in _LIBRARIES:
        with suppress(KeyError, AttributeError):
            versions[name] = sys.modules[name].__version__
    return versions
