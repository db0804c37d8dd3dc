"""Columns of numbers as CSV."""

from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.meshes._parallel import on_root


def write_table(comm: MPI.Comm, path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """Rank 0's columns, under their names. Collective."""
    table, header = np.column_stack([*columns.values()]), ",".join(columns)
    on_root(comm, lambda: np.savetxt(path, table, "%.10g", ",", header=header, comments=""))
