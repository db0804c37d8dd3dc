"""Helpers for tests: `import support`."""

import os
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI
import psutil

WORLD = MPI.COMM_WORLD
REPOSITORY = Path(__file__).resolve().parents[2]


def python_command(*args, ranks=1):
    """The command line of this Python, under mpirun for more than one rank."""
    beside_python = Path(sys.executable).with_name("mpirun")
    mpirun = beside_python if beside_python.exists() else "mpirun"
    launcher = [mpirun, "-n", ranks] if ranks > 1 else []
    return [str(word) for word in (*launcher, sys.executable, *args)]


def run_python(*args, ranks=1, cwd=None, env=None, timeout=300):
    """Run Python to its end and return the `CompletedProcess`. None in `env` unsets a variable."""
    variables = {name: value for name, value in (os.environ | (env or {})).items() if value}
    with subprocess.Popen(
        python_command(*args, ranks=ranks),
        cwd=cwd,
        env=variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            for child in psutil.Process(process.pid).children(recursive=True):
                child.kill()
            process.kill()
            raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)
