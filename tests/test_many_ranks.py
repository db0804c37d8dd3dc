"""More ranks than a workstation has cores give the same answers in as many iterations."""

import json

import numpy as np
import pytest

import support
from cryofem.experiments.framework.cases.case import Check
from support.cases import require

pytestmark = pytest.mark.verify


def results(ranks):
    script = support.REPOSITORY / "tests/support/many_ranks.py"
    finished = support.run_python(script, ranks=ranks, timeout=1800)
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)


@pytest.fixture(scope="module")
def serial():
    return results(1)


@pytest.mark.parametrize("ranks", [3, 4, 8])
def test_every_model(serial, ranks):
    parallel = results(ranks)
    difference = max(
        np.abs(np.subtract(values, serial[name][0])).max() / np.abs(values).max()
        for name, (values, _) in parallel.items()
    )
    counts = [
        Check(
            f"Krylov iterations, {name}",
            count,
            serial[name][1],
            "1 rank",
            0.25,
            relative=True,
            kind="consistency",
        )
        for name, (_, count) in parallel.items()
        if count
    ]
    equal = Check("greatest relative difference", difference, 0, "1 rank", 1e-5, kind="consistency")
    require(f"every model on {ranks} ranks", equal, *counts)
