"""A model's fields in files."""

from pathlib import Path
from typing import TYPE_CHECKING

from cryofem.files._output_path import output_path
from cryofem.files._ugrid import write_ugrid
from cryofem.files._vtk import write_vtk
from cryofem.meshes._parallel import together
from cryofem.meshes._snapshot import Snapshot

if TYPE_CHECKING:
    from cryofem.models.evolution._ice_sheet import IceSheet
    from cryofem.models.flow._stress_balance import StressBalance
    from cryofem.models.seaice._sea_ice import SeaIce

type Model = StressBalance | IceSheet | SeaIce


def save_fields(model: Model, path: Path | str) -> None:
    """Write the fields to a file named *.nc, and beside it as *.pvtu. Call it on every rank.

    `view` and `open_results` read the first, and ParaView the second.
    """
    snapshot = snapshot_of(model)
    write_fields(together(snapshot.comm, lambda: output_path(path, [".nc"])), snapshot)


def write_fields(path: Path, snapshot: Snapshot) -> None:
    write_ugrid(path, snapshot)
    write_vtk(path.with_suffix(".pvtu"), snapshot)


def snapshot_of(model: Model) -> Snapshot:
    from cryofem.models._snapshots import land_ice_snapshot
    from cryofem.models.seaice._sea_ice import SeaIce
    from cryofem.models.seaice._snapshot import sea_ice_snapshot

    return sea_ice_snapshot(model) if isinstance(model, SeaIce) else land_ice_snapshot(model)
