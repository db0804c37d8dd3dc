"""A model's fields in files."""

from pathlib import Path
from typing import TYPE_CHECKING

from cryofem.base import Snapshot, together
from cryofem.files.writing import output_path, write_ugrid, write_vtk

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.common import StressBalance
    from cryofem.models.land_ice.sheet import IceSheet
    from cryofem.models.sea_ice import SeaIce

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
    from cryofem.models.land_ice.sheet import land_ice_snapshot
    from cryofem.models.sea_ice import SeaIce, sea_ice_snapshot

    return sea_ice_snapshot(model) if isinstance(model, SeaIce) else land_ice_snapshot(model)
