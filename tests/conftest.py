import faulthandler
import io
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

from mpi4py import MPI
import pytest
from hypothesis import settings

import cryofem  # noqa: F401

# Only after `import cryofem`: on the path, tests/cryofem/ would hide an editable install.
sys.path.append(str(Path(__file__).parent))
pytest.register_assert_rewrite("support")

import support  # noqa: E402
from support import ledger  # noqa: E402

WORLD = MPI.COMM_WORLD
SECONDS_UNTIL_DEADLOCK = 600

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of reference data beside the repository."""
    folder = support.REPOSITORY.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the reference data are not in {folder}")
    return folder


@pytest.fixture
def shared_tmp_path():
    """An empty folder that is the same on all ranks."""
    folder = WORLD.bcast(tempfile.mkdtemp(prefix="cryofem-") if WORLD.rank == 0 else None)
    yield Path(folder)
    WORLD.barrier()
    if WORLD.rank == 0:
        shutil.rmtree(folder)


@pytest.fixture
def run_cli(tmp_path):
    """Run `cryofem ARGS` in a subprocess, by default in `tmp_path`."""

    def run(*args, ranks=1, cwd=None, **options):
        return support.run_python(
            "-m", "cryofem", *args, ranks=ranks, cwd=cwd or tmp_path, **options
        )

    return run


@pytest.fixture
def undrawn(shared_tmp_path, monkeypatch):
    """A shared folder, for runs whose figures are left out."""
    from cryofem.experiments.glacier import case as _case
    from cryofem.experiments.sea_ice import running as _running

    monkeypatch.setattr(_case, "report", lambda *_: None)
    monkeypatch.setattr(_running, "save_figure", lambda *_: None)
    monkeypatch.setattr(_running, "_PIXELS", 16)
    return shared_tmp_path


class ParallelRun:
    """Under mpirun: one report, and the first failure on any rank ends all ranks."""

    def __init__(self):
        self.stderr = os.fdopen(os.dup(2), "w")

    def pytest_runtest_logstart(self):
        faulthandler.dump_traceback_later(SECONDS_UNTIL_DEADLOCK, exit=True, file=self.stderr)

    def pytest_runtest_logfinish(self):
        faulthandler.cancel_dump_traceback_later()

    def pytest_runtest_logreport(self, report):
        if report.failed:
            print(f"\nFAILED on rank {WORLD.rank}: {report.nodeid}", file=self.stderr)
            print(report.longreprtext, report.capstdout, sep="\n", file=self.stderr, flush=True)
            time.sleep(0.5)  # mpirun drops output that is still on its way
            WORLD.Abort(1)

    pytest_collectreport = pytest_runtest_logreport


def pytest_addoption(parser):
    parser.addoption("--ledger", action="store_true", help="keep the checks for a table")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.when == "call" or (report.when == "setup" and not report.passed):
        ledger.close(item, report, keep=item.config.getoption("ledger"))
    return report


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if WORLD.size > 1:
        config.pluginmanager.register(ParallelRun())
    if WORLD.rank > 0:
        config.get_terminal_writer()._file = io.StringIO()
