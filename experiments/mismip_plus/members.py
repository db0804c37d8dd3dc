"""The spin-up and the experiments as runs in folders of their own."""

import csv
import logging
from pathlib import Path
from typing import Any

from mpi4py import MPI

from cryofem.base import InputError, on_root
from cryofem.experiments.framework.cases import CHECKPOINT, Case, Run
from cryofem.experiments.framework.recording import Row
from cryofem.experiments.framework.runner import former_settings, run_case
from cryofem.experiments.framework.settings import as_table
from cryofem.experiments.mismip_plus.settings import STEADY, Settings
from cryofem.files.writing import read_summary

_log = logging.getLogger("cryofem")


def require_lasting_initial(settings: Settings, run: Run) -> None:
    """Before the run begins to replace what the output folder holds."""
    if (source := settings.initial) is None:
        return
    path = on_root(run.comm, lambda: source / CHECKPOINT if source.is_dir() else source)
    if not on_root(run.comm, path.is_file):
        raise InputError(f"initial: there is no checkpoint {path}")
    written = ["", *settings.chosen * settings.is_several, *[STEADY] * bool(settings.spin_up)]
    if path.parent in [(run.folder / name).resolve() for name in written]:
        raise InputError(f"initial: this run would replace {path}; give it another --out")


def finish(case: Case[Settings], settings: Settings, run: Run) -> Path:
    """Returns its folder. With --restart it goes on from its checkpoint, if that is this run's."""
    name = settings.chosen[0]
    folder = run.folder / name
    resumes = run.restart and _can_resume(case, settings, folder, run.comm)
    former = summary_of(folder, run.comm)
    is_same = name == STEADY or former.get("settings") == as_table(settings)
    if resumes and is_same and former["finished"]:
        return folder
    _log.info("%s:", name)
    run_case(run.comm, case, settings, folder, overwrite=not resumes, restart=resumes)
    return folder


def summary_of(source: Path, comm: MPI.Comm) -> dict[str, Any]:
    """That of a run's folder or checkpoint; empty if there is none."""
    return on_root(comm, lambda: read_summary(source if source.is_dir() else source.parent))


def rows_of(folder: Path, comm: MPI.Comm) -> list[Row]:
    def read() -> list[Row]:
        with (folder / "timeseries.csv").open(encoding="utf-8") as file:
            return [{k: float(v) for k, v in row.items() if v} for row in csv.DictReader(file)]

    return on_root(comm, read)


def _can_resume(case: Case[Settings], settings: Settings, folder: Path, comm: MPI.Comm) -> bool:
    def is_current() -> bool:
        own, start = folder / CHECKPOINT, folder.parent / STEADY / CHECKPOINT
        follows_spin_up = settings.initial == start.parent.resolve()
        return own.exists() and not (
            follows_spin_up and own.stat().st_mtime < start.stat().st_mtime
        )

    if not on_root(comm, is_current):
        return False
    try:
        former_settings(comm, folder).require_continued_by(case, settings)
    except InputError:
        return False
    return True
