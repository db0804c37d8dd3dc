"""All that a run of sea ice will read, checked before it starts."""

from mpi4py import MPI

from cryofem.base import on_root
from cryofem.files.reading.inputs import SeaIceInputs
from cryofem.files.reading.sea_ice.cells import Cells, read_cells
from cryofem.files.reading.sea_ice.forcing import WindAndOcean
from cryofem.files.reading.sea_ice.layout import RequireRoom


def read_sea_ice(
    inputs: SeaIceInputs, comm: MPI.Comm, require_room: RequireRoom
) -> tuple[Cells, WindAndOcean]:
    """Collective."""
    forcing = on_root(comm, lambda: WindAndOcean(inputs))
    cells = read_cells(inputs, comm, require_room, forcing.start_date)
    forcing.area = cells.area
    on_root(comm, lambda: forcing.require_values(cells.sea))
    return cells, forcing
