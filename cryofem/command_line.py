"""The `cryofem` command."""

import argparse
import atexit
import gc
import io
import logging
import math
import re
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import metadata
from pathlib import Path
from typing import NoReturn

from mpi4py import MPI

from cryofem.base import InputError, SolverError, on_root, report_failure, without_collection
from cryofem.experiments.framework.cases import CASES, Interrupted, describe, load_case
from cryofem.experiments.framework.runner import (
    output_folder,
    prepare,
    run_case,
    show_progress,
    tell,
)
from cryofem.files.units_and_time import parse_quantity

FINISHED, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_log = logging.getLogger("cryofem")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    try:
        arguments = _parse(sys.argv[1:] if argv is None else argv)
        show_progress(quiet=arguments.quiet)
        status: int = arguments.command(arguments)
        return status
    except InputError as error:
        message, status = f"cryofem: error: {error}", BAD_INPUT
    except SolverError as error:
        message, status = f"cryofem: error: {error}", FAILED
    except MemoryError:
        message = "cryofem: error: out of memory. Use a coarser mesh or fewer layers."
        status = BAD_INPUT
    except Interrupted as stop:
        message = f"cryofem: interrupted, and {stop}. Continue with --restart."
        status = 128 + stop.signal_number
    except KeyboardInterrupt:
        message, status = "cryofem: interrupted", INTERRUPTED
    except Exception:
        message, status = f"{traceback.format_exc()}cryofem: unexpected error", FAILED
    report_failure(message, status)
    return status


def _run(arguments: argparse.Namespace) -> int:
    comm = MPI.COMM_WORLD
    directory = output_folder(arguments.target, arguments.out)
    continued = directory if arguments.restart else None
    with without_collection():
        case, settings = prepare(comm, arguments.target, arguments.overrides, continued)
        gc.freeze()  # the libraries stay to the end
    atexit.register(gc.freeze)
    outcome = run_case(
        comm, case, settings, directory, overwrite=arguments.overwrite, restart=arguments.restart
    )
    if failure := tell(outcome, directory):
        report_failure(f"cryofem: error: {failure}", FAILED)
    return FAILED if failure else FINISHED


def _cases(arguments: argparse.Namespace) -> int:
    names = [arguments.case] if arguments.case else CASES
    _log.info("%s", "\n\n".join(describe(load_case(name)) for name in names))
    return FINISHED


def _view(arguments: argparse.Namespace) -> int:
    def show() -> None:
        from cryofem.viewer import view

        names = "field", "time", "exaggeration", "section", "probe", "screenshot", "animation"
        view(arguments.directory, **{name: getattr(arguments, name) for name in names})

    on_root(MPI.COMM_WORLD, show)
    return FINISHED


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _parser()
    with redirect_stdout(sys.stdout if MPI.COMM_WORLD.rank == 0 else io.StringIO()):
        arguments, rest = parser.parse_known_args(argv)
    # argparse leaves over the overrides that follow an option.
    for word in rest:
        if arguments.command is not _run:
            parser.error(f"unrecognized argument: {word}")
        if word.startswith("-"):
            raise InputError(
                f"unknown option {word}. Settings are written key=value, without dashes; "
                "see `cryofem run --help`."
            )
        arguments.overrides.append(word)
    return arguments


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="cryofem", description="Ice models on FEniCSx.")
    parser.add_argument(
        "--version", action="version", version=f"cryofem {metadata.version('cryofem')}"
    )
    parser.set_defaults(quiet=False)
    commands = parser.add_subparsers(required=True, metavar="{run,cases,view}")

    run = commands.add_parser("run", help="run a case or a TOML file", allow_abbrev=False)
    run.set_defaults(command=_run)
    run.add_argument("target", metavar="CASE|FILE.toml", help=f"cases: {', '.join(CASES)}")
    run.add_argument(
        "overrides", nargs="*", default=[], metavar="key=value", help="as in mesh.layers=5"
    )
    run.add_argument("--out", type=Path, metavar="DIR", help="default: runs/CASE or runs/FILE")
    former = run.add_mutually_exclusive_group()
    former.add_argument("--overwrite", action="store_true", help="replace a former run in DIR")
    former.add_argument("--restart", action="store_true", help="continue the run in DIR")
    run.add_argument("--quiet", action="store_true", help="print only warnings and errors")

    cases = commands.add_parser("cases", help="list the cases, their settings, defaults and units")
    cases.set_defaults(command=_cases)
    cases.add_argument("case", nargs="?", metavar="CASE", help="only this one")

    view = commands.add_parser("view", help="show a run in 3D")
    view.set_defaults(command=_view)
    view.add_argument("directory", type=Path, metavar="DIR", help="the output folder of a run")
    view.add_argument("--field", metavar="NAME", help="the field to colour by")
    view.add_argument("--screenshot", type=Path, metavar="FILE.png", help="save, without a window")
    view.add_argument("--exaggeration", type=_positive, metavar="FACTOR", help="vertical stretch")
    view.add_argument("--time", type=float, help="in yr, or for sea ice in s; default: the end")
    line = "X0", "Y0", "X1", "Y1"
    view.add_argument("--section", type=_length, nargs=4, metavar=line, help="cut along this line")
    view.add_argument("--probe", type=_length, nargs="+", metavar="X", help="draw this column")
    view.add_argument("--animation", type=Path, metavar="FILE.gif", help="save all the times")
    # -80km is a value, as in Python 3.14.
    view._negative_number_matcher = re.compile(r"-\.?\d")  # noqa: SLF001
    return parser


def _length(text: str) -> float:
    try:
        return parse_quantity(text, "m")
    except InputError as error:
        raise argparse.ArgumentTypeError(f"'{text}': {error}") from None


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number, not '{text}'")
    return value
