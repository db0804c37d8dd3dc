"""Run a command as a user would, and measure the whole process tree."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Cost:
    """`megabytes` is the peak resident memory of the largest process."""

    cpu_seconds: float
    wall_seconds: float
    megabytes: float


@dataclass(frozen=True)
class Measurement(Cost):
    """One run of cryofem."""

    summary: dict[str, Any]
    tables: dict[str, str]

    @property
    def results(self) -> dict[str, Any]:
        """Those of summary.json."""
        return self.summary["results"]


def timed(command: Sequence[str], **options: Any) -> tuple[Cost, str]:
    """Also what it printed. `options` go to `subprocess.Popen`."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise SystemExit(f"failed: {' '.join(command)}")
    seconds = usage.ru_utime + usage.ru_stime, time.perf_counter() - start
    return Cost(*seconds, usage.ru_maxrss * 1.024e-3), output


def measure(*arguments: str, ranks: int = 1, cold: bool = False) -> Measurement:
    """`cryofem run ARGUMENTS`; if `cold`, with an empty cache of compiled forms."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "run")
        command = [sys.executable, "-m", "cryofem", "run", *arguments, "--quiet", "--out", str(out)]
        environment = os.environ | ({"XDG_CACHE_HOME": scratch} if cold else {})
        cost, _ = timed([*_launcher(ranks), *command], env=environment, cwd=scratch)
        return Measurement(
            **vars(cost),
            summary=json.loads((out / "summary.json").read_text()),
            tables={path.name: path.read_text() for path in out.glob("*.csv")},
        )


def best(*arguments: str, repeats: int = 2, ranks: int = 1) -> Measurement:
    """The quickest of several runs, of which the first also compiles."""
    runs = [measure(*arguments, ranks=ranks) for _ in range(repeats)]
    return min(runs, key=lambda run: run.wall_seconds)


def python_output(*arguments: str, ranks: int = 1) -> str:
    """What `python ARGUMENTS` prints."""
    return timed([*_launcher(ranks), sys.executable, *arguments])[1]


def _launcher(ranks: int) -> list[str]:
    return [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
