"""Columns of numbers or plain words as CSV."""

from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import on_root


def write_table(comm: MPI.Comm, path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """Rank 0's columns, under their names. Collective."""
    texts = [np.asarray(column) for column in columns.values()]
    texts = [c if c.dtype.kind == "U" else np.char.mod("%.10g", c) for c in texts]
    table, header = np.column_stack(texts), ",".join(columns)
    on_root(comm, lambda: np.savetxt(path, table, "%s", ",", header=header, comments=""))
