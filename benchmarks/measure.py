"""Run the command line as a user would, and measure the whole process tree."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measurement:
    """One run. `megabytes` is the peak resident memory of the largest rank."""

    cpu_seconds: float
    wall_seconds: float
    megabytes: float
    summary: dict[str, Any]
    tables: dict[str, str]

    def __str__(self) -> str:
        return f"{self.cpu_seconds:.1f} CPU s, {self.wall_seconds:.1f} s, {self.megabytes:.0f} MB"


def measure(*arguments: str, ranks: int = 1, cold: bool = False) -> Measurement:
    """`cryofem run ARGUMENTS`; if `cold`, with an empty cache of compiled forms."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "run")
        command = [sys.executable, "-m", "cryofem", "run", *arguments, "--quiet", "--out", str(out)]
        environment = os.environ | ({"XDG_CACHE_HOME": scratch} if cold else {})
        start = time.perf_counter()
        with subprocess.Popen(
            [*_launcher(ranks), *command], env=environment, cwd=scratch
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
        wall_seconds = time.perf_counter() - start
        if status != 0:
            raise SystemExit(f"failed: cryofem run {' '.join(arguments)}")
        return Measurement(
            usage.ru_utime + usage.ru_stime,
            wall_seconds,
            usage.ru_maxrss * 1.024e-3,
            json.loads((out / "summary.json").read_text()),
            {path.name: path.read_text() for path in out.glob("*.csv")},
        )


def python_output(*arguments: str, ranks: int = 1) -> str:
    """What `python ARGUMENTS` prints."""
    return subprocess.check_output([*_launcher(ranks), sys.executable, *arguments], text=True)


def _launcher(ranks: int) -> list[str]:
    return [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)


def verdict(value: float, limit: float) -> str:
    """Whether a target of at most `limit` was met."""
    return "met" if value <= limit else "MISSED"
