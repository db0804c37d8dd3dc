"""A model's fields in files."""

from pathlib import Path
from typing import TYPE_CHECKING

from cryofem.base import Front, InputError, Snapshot, behind, together
from cryofem.files.writing import output_path, write_ugrid, write_vtk

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow import FlowModel
    from cryofem.models.land_ice.sheet import IceSheet
    from cryofem.models.sea_ice import SeaIce

type Model = FlowModel | IceSheet | SeaIce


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
    if not (isinstance(model, Front) and hasattr(behind(model), "snapshot")):
        raise InputError(f"a {type(model).__name__} has no fields: give a flow, IceSheet or SeaIce")
    behind(model).settle()
    return behind(model).snapshot()
