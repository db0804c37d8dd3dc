"""What one rank has read, and its failures, reach the others."""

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


WAITING = """
import cryofem, cryofem.base.meeting
cryofem.base.meeting._PATIENCE_S = 0.1
class Lopsided(cryofem.Process):
    def advance(self, state, time, step):
        state.comm.allreduce(1 / state.comm.rank)
mesh = cryofem.ExtrudedMesh(cryofem.interval(4e3, 1e3), 1, base=0, thickness=9)
cryofem.Simulation(cryofem.IceSheet(cryofem.ShallowIce(mesh), processes=[Lopsided()])).run(1)
"""


def test_a_process_that_fails_while_others_wait_for_it_ends_them():
    process = support.run_python("-c", WAITING, ranks=2, timeout=100)
    assert process.returncode == 1
    assert process.stderr.count("ZeroDivisionError") == 1
