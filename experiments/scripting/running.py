"""`cryofem run`, as a function."""

import logging
import signal
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from cryofem.base import InputError, SolverError, behind
from cryofem.experiments.framework.cases import Interrupted
from cryofem.experiments.framework.runner import (
    former_settings,
    output_folder,
    prepare,
    run_case,
    showing_progress,
    tell,
)
from cryofem.experiments.framework.settings import overrides_from
from cryofem.experiments.scripting.loading import ORIGINS
from cryofem.models.core import Simulation

_log = logging.getLogger("cryofem")


def run(
    case_or_file: Path | str | Simulation,
    settings: Mapping[str, object] | None = None,
    out: Path | str | None = None,
    *,
    overwrite: bool = False,
    restart: bool = False,
    quiet: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """Do what `cryofem run` does, and return the results. Call it on every rank.

    The folder `out` gets the fields, frames, time series, checkpoint and report. A published check
    that fails raises `SolverError`, once they are written.

    Args:
        case_or_file: It may also be a `Simulation`. Its settings are then `time.duration`,
            `time.frames`, `time.output_interval` and `checkpoint.interval`, which for one from
            `load` are by default those of its file.
        settings: They override the file's, as in ``{"mesh.resolution": "5 km"}``.
        out: By default runs/NAME.
        overwrite: Whether to replace a former run in `out`.
        restart: Whether to continue it.
        quiet: Whether to print only warnings.
        comm: The ranks that run a case or a file.
    """
    if overwrite and restart:
        raise InputError("give overwrite or restart, not both")
    if not isinstance(case_or_file, str | Path | Simulation):
        raise InputError(
            f"run takes a case, a file or a Simulation, not a {type(case_or_file).__name__}"
        )
    overrides = overrides_from(settings or {})
    with showing_progress(quiet=quiet):
        if isinstance(case_or_file, Simulation):
            from cryofem.experiments.scripting.own_simulation import as_case

            origin, comm = ORIGINS.get(case_or_file), behind(case_or_file).comm
            folder = output_folder(origin.target if origin else "script", out)
            if restart and (former := former_settings(comm, folder).case) != "script":
                raise InputError(
                    f"restart: {folder} holds a run of {former}. Continue it from its file or its "
                    "case, which checks that the settings are the same"
                )
            case, chosen = as_case(case_or_file, origin, overrides)
        else:
            folder = output_folder(str(case_or_file), out)
            case, chosen = prepare(comm, str(case_or_file), overrides, folder if restart else None)
        try:
            outcome = run_case(comm, case, chosen, folder, overwrite=overwrite, restart=restart)
        except Interrupted as stop:
            _log.warning("interrupted, and %s. Continue with restart=True.", stop)
            if stop.signal_number == signal.SIGINT:
                raise KeyboardInterrupt from None
            raise SystemExit(128 + stop.signal_number) from None
        if failure := tell(outcome, folder):
            raise SolverError(failure)
    return dict(outcome.results)
