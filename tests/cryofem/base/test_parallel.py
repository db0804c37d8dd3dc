"""What one rank has read reaches the others."""

import pytest

import support

PROGRAM = """
from mpi4py import MPI
import numpy as np
from cryofem.base.parallel import on_root
values = on_root(MPI.COMM_WORLD, lambda: {"map": np.arange(2**28 + 9.0)})["map"]
assert values[-1] == 2**28 + 8 and values.flags.writeable
"""


@pytest.mark.verify
def test_more_than_2_gib_are_broadcast():
    process = support.run_python("-c", PROGRAM, ranks=2)
    assert process.returncode == 0, process.stderr
