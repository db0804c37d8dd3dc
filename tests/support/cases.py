"""Running a case for its published checks."""

from mpi4py import MPI

from cryofem.experiments._runner import prepare, run_case


def require_passes(folder, case, *overrides, count):
    outcome = run_case(MPI.COMM_WORLD, *prepare(MPI.COMM_WORLD, case, overrides), folder)
    for check in outcome.checks:
        print(
            f"\n{case} {' '.join(overrides)}: {check.name} = {check.value:.6g}, in {check.limits}?"
        )
    assert [(check.verdict, check.binding) for check in outcome.checks] == [("pass", True)] * count
    assert outcome.results.get("mass_budget_error", 0) < 1e-8
    return outcome
