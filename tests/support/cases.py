"""Running a case for its published checks."""

import json

from mpi4py import MPI

from cryofem.experiments.framework.cases.case import Check
from cryofem.experiments.framework.runner.runner import prepare, run_case
from support import ledger


def run(folder, case, *overrides, restart=False):
    prepared = prepare(MPI.COMM_WORLD, case, overrides, folder if restart else None)
    outcome = run_case(MPI.COMM_WORLD, *prepared, folder, restart=restart)
    shown = [word for word in (case, *overrides) if "/" not in word]
    ledger.record(" ".join(shown or [case.rpartition("/")[2]]), outcome.checks)
    return outcome


def require_passes(folder, case, *overrides, count):
    outcome = run(folder, case, *overrides)
    assert [(check.verdict, check.binding) for check in outcome.checks] == [("pass", True)] * count
    assert outcome.results.get("mass_budget_error", 0) < 1e-8
    return outcome


def require(name, *checks):
    """Checks that a test makes itself."""
    ledger.record(name, checks)
    assert [check for check in checks if check.verdict != "pass"] == []


def checks_in(folder):
    """Those of a study's member."""
    stored = json.loads((folder / "summary.json").read_text())["checks"]
    for check in stored:
        del check["verdict"]
        if isinstance(check["reference"], list):
            check["reference"] = tuple(check["reference"])
    return [Check(**check) for check in stored]
