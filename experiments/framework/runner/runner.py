"""Runs a case into an output folder."""

import errno
import logging
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from cryofem.base import InputError, SolverError, on_root, together
from cryofem.experiments.framework.cases import DEFAULT_CASE, Case, Failure, Outcome, Run, load_case
from cryofem.experiments.framework.runner.restart import former_settings
from cryofem.experiments.framework.runner.summary import write_records
from cryofem.experiments.framework.settings import Override, Section, plugins_in, read_toml, resolve
from cryofem.files.writing import OutputFolder, read_summary, unwritable

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NEARLY_NO_BYTES = 2**20

_log = logging.getLogger("cryofem")


def prepare(
    comm: MPI.Comm, target: str, overrides: Sequence[Override], continued: Path | None = None
) -> tuple[Case[Any], Section]:
    """The case and the settings that a case's name or a TOML file, with overrides, stands for.

    `continued` is the folder of a run to restart. A case's name then starts from its settings.
    """
    former = None if continued is None else former_settings(comm, continued)
    if "." not in target and "/" not in target:
        case = load_case(target)
        inherited = {} if former is None else former.inherited_by(case)
        settings = resolve(case.settings, inherited, overrides)
    else:
        path = Path(target)
        table = on_root(comm, lambda: read_toml(path))
        try:
            case = load_case(str(table.pop("case", DEFAULT_CASE)))
            table = table if former is None else former.lent_to(case, table)
            settings = resolve(case.settings, table, overrides, path.parent)
        except InputError as error:
            origin = f"{path} with its overrides" if overrides else path
            raise InputError(f"{origin}: {error}") from None
    if former is not None:
        former.require_continued_by(case, settings)
    together(comm, lambda: [plugin.find(key) for key, plugin in plugins_in(settings)])
    return case, settings


def run_case[S: Section](
    comm: MPI.Comm,
    case: Case[S],
    settings: S,
    directory: Path,
    *,
    overwrite: bool = False,
    restart: bool = False,
) -> Outcome:
    """Run `case` on all ranks. If it raises, `directory` stays as it last published it."""
    start = time.perf_counter()
    folder = OutputFolder(directory)

    def write(target: OutputFolder, outcome: Outcome, **status: Any) -> None:
        run.timings["total"] = time.perf_counter() - start
        try:
            write_records(target, case.name, settings, run, outcome, **status)
            target.publish()
        except OSError as error:
            raise unwritable(directory, error.strerror) from error

    def publish(outcome: Outcome, *, finished: bool = False) -> Outcome:
        def on_disk() -> Outcome:
            write(folder, outcome, finished=finished)
            return outcome

        comm.barrier()
        return on_root(comm, on_disk)

    def publish_failure(outcome: Outcome, failure: Failure) -> Path:
        def on_disk() -> Path:
            is_spared = folder.holds_a_run and not folder.has_published
            if restart and (failure.has_advanced or not read_summary(directory).get("finished")):
                is_spared = False
            target = folder.aside() if is_spared else folder
            at_start = not (failure.has_advanced or target.holds_a_run)
            cause = {"message": failure.message, "at_start": at_start}
            write(target, outcome, finished=False, failure=cause)
            return target.path

        comm.barrier()
        return on_root(comm, on_disk)

    def keep(name: str) -> None:
        on_root(comm, lambda: folder.keep(name))

    run = Run(comm, folder.staging, directory.absolute(), restart, publish, keep, publish_failure)
    try:
        on_root(comm, lambda: folder.claim(overwrite=overwrite, restart=restart))
        _log.info("%s on %d rank%s", case.name, comm.size, "s" if comm.size > 1 else "")
        with _blaming_the_disk(folder):
            outcome = case.run(settings, run)
        if any(plugins_in(settings)):  # no published set-up has them
            outcome = replace(outcome, checks=[replace(c, binding=False) for c in outcome.checks])
        with _blaming_the_disk(folder):
            return publish(outcome, finished=True)
    finally:
        folder.release()


@contextmanager
def _blaming_the_disk(folder: OutputFolder) -> Iterator[None]:
    """HDF5 and VTK report a full disk under other names."""
    try:
        yield
    except (InputError, SolverError):
        raise
    except (OSError, RuntimeError) as error:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise unwritable(folder.path, error.strerror) from error
        if folder.path.exists() and shutil.disk_usage(folder.path).free < _NEARLY_NO_BYTES:
            raise unwritable(folder.path, "No space left on device") from error
        raise
