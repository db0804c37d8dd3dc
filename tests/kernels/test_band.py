from mpi4py import MPI
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cryofem import SolverError
from cryofem.kernels.band import Band

WORLD = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi


def factorised(matrix):
    """Each entry is a block of its own, and the ranks share them."""
    rows, columns = (part[WORLD.rank :: WORLD.size] for part in np.nonzero(matrix))
    band = Band(WORLD, len(matrix), [(rows.reshape(-1, 1, 1, 1), columns.reshape(-1, 1, 1, 1))])
    band.factorise([matrix[rows, columns]])
    return band


@given(size=st.integers(1, 70), width=st.integers(0, 25), seed=st.integers(0, 99))
def test_a_ragged_band_with_zeros_on_its_diagonal_is_solved(size, width, seed):
    random = np.random.default_rng(seed)
    row, column = np.indices((size, size))
    reach = random.integers(0, width + 1, (2, size))
    matrix = random.normal(size=(size, size))
    matrix *= (column - row <= reach[0][row]) & (row - column <= reach[1][column])
    matrix *= random.random((size, size)) < 0.7
    matrix += np.diag(np.abs(matrix).sum(axis=1) + 1)
    shuffled = np.argsort(np.arange(size) + width * random.random(size))
    matrix = matrix[shuffled] * 10 ** random.uniform(-8, 8, (size, 1))
    solution = random.normal(size=size)
    assert factorised(matrix).solve(matrix @ solution) == pytest.approx(solution, abs=1e-11)


def test_a_singular_band_is_an_error():
    with pytest.raises(SolverError, match="singular"):
        factorised(np.array([[1.0, 2, 0], [2, 4, 0], [0, 0, 1]]))
