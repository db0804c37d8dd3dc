"""Refuse cells that no model would have room for. A case knows its model, and asks for more."""

from mpi4py import MPI

from cryofem.experiments.framework.cases import require_memory

_BYTES_PER_CELL = 1000


def require_room(comm: MPI.Comm, cells: float, advice: str) -> None:
    require_memory(comm, _BYTES_PER_CELL * cells, f"a mesh of {cells:.3g} cells", advice)
