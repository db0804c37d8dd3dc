"""The simulation that a case or a TOML file describes."""

import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn
from weakref import WeakKeyDictionary

from mpi4py import MPI

from cryofem.base import InputError, on_root
from cryofem.experiments.framework.cases import PlaceAndTime, Run
from cryofem.experiments.framework.runner import prepare, showing_progress
from cryofem.experiments.framework.settings import Section, overrides_from
from cryofem.models.core import Simulation


@dataclass(frozen=True)
class Origin:
    """What `run` needs to know of a simulation that was loaded."""

    target: str
    settings: Section
    place: PlaceAndTime


ORIGINS: WeakKeyDictionary[Simulation, Origin] = WeakKeyDictionary()


class _Ready(Exception):
    """Leaves the case just before its first step."""


def load(
    case_or_file: Path | str,
    settings: Mapping[str, object] | None = None,
    *,
    quiet: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Simulation:
    """The simulation that a TOML file or a case describes, not yet run. Call it on every rank.

    Its files are read, and any steady state or inversion is done. Nothing is written.
    `settings` override the file's, as in ``{"mesh.resolution": "5 km"}``. With `quiet`, only
    warnings are printed.
    """
    with showing_progress(quiet=quiet):
        case, chosen = prepare(comm, str(case_or_file), overrides_from(settings or {}))
        refusal = InputError(
            f"{case_or_file} is no single simulation: it does not go through time, or has several "
            "stages or models. Use cryofem.run"
        )
        found: list[Simulation] = []

        def take(simulation: Simulation | None) -> NoReturn:
            if simulation is None:
                raise refusal
            found.append(simulation)
            raise _Ready

        scratch = on_root(comm, lambda: Path(tempfile.mkdtemp(prefix="cryofem-")))
        run = Run(comm, scratch, scratch, False, _ignore, _ignore, _no_folder, hand_over=take)
        try:
            case.run(chosen, run)
        except _Ready:
            ORIGINS[found[0]] = Origin(str(case_or_file), chosen, run.place)
            return found[0]
        finally:
            if comm.rank == 0:
                shutil.rmtree(scratch, ignore_errors=True)
    raise refusal


def _ignore(_: object) -> None:
    return


def _no_folder(*_: object) -> NoReturn:
    raise InputError("cryofem.load writes nothing, but cryofem.run does")
