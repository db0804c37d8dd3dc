import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.solvers.differences import _colours


@pytest.mark.mpi
@pytest.mark.parametrize(("dimension", "most"), [(1, 3), (2, 9)])
def test_no_vertex_has_two_neighbours_of_one_colour(dimension, most):
    footprint = cryofem.interval(600, 1) if dimension == 1 else cryofem.rectangle(30, 20, 1)
    mesh = behind(cryofem.ExtrudedMesh(footprint, 1, base=0, thickness=1))
    adjacent = mesh.partition.adjacency
    colours = _colours(adjacent)
    assert colours.max() < most
    assert ((adjacent != 0) @ np.eye(most)[colours]).max() == 1
    assert all(np.array_equal(colours, theirs) for theirs in mesh.comm.allgather(colours))
