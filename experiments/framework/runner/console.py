"""What a run prints: its progress, and its results."""

import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from cryofem.experiments.framework.cases import Outcome

_log = logging.getLogger("cryofem")


class _Console(logging.Handler):
    """Progress to standard output and warnings to standard error, at once."""

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        stream = sys.stderr if is_warning else sys.stdout
        prefix = "cryofem: warning: " if is_warning else ""
        try:
            print(prefix + self.format(record), file=stream, flush=True)
        except OSError:  # a closed pipe, as after `| head`, must not cost the run
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show_progress(*, quiet: bool) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    _log.handlers = [_Console() if MPI.COMM_WORLD.rank == 0 else logging.NullHandler()]
    _log.propagate = False
    _log.setLevel(logging.WARNING if quiet else logging.INFO)


@contextmanager
def showing_progress(*, quiet: bool) -> Iterator[None]:
    """Unless the program has given the logger handlers of its own."""
    before = _log.handlers, _log.propagate, _log.level
    if not _log.hasHandlers():
        show_progress(quiet=quiet)
    try:
        yield
    finally:
        _log.handlers, _log.propagate, level = before
        _log.setLevel(level)


def tell(outcome: Outcome, directory: Path) -> str | None:
    """Returns a message if a published check has failed."""
    for name, value in outcome.results.items():
        _log.info("  %s = %s", name, f"{value:.6g}" if isinstance(value, float) else value)
    for check in outcome.checks:
        _log.info("  %s: %s", check.verdict, check.in_words)
    _log.info("Output: %s", directory)
    if (directory / "report.png").exists():
        _log.info("Figure: %s", directory / "report.png")
    failed = [check.in_words for check in outcome.checks if check.verdict == "fail"]
    return f"a published check failed: {'; '.join(failed)}" if failed else None


def output_folder(target: str, given: Path | str | None) -> Path:
    return Path(given or Path("runs", Path(target).stem)).expanduser()
