"""A model's maps, back on the grid of a file."""

from pathlib import Path

from cryofem.base import InputError, on_root
from cryofem.experiments.framework.figures import gather
from cryofem.experiments.framework.recording import snapshot_of
from cryofem.files.reading.frames import Area, MapSource
from cryofem.files.reading.inputs import File, checked_file
from cryofem.files.reading.maps import open_grid, open_series
from cryofem.files.reading.text import blaming
from cryofem.files.writing import MOST_OUTPUT_CELLS, Axes, axes_of, output_path, write_on_grid
from cryofem.meshes.projections import box_round, is_geographic
from cryofem.models.land_ice.flow import FlowModel
from cryofem.models.land_ice.sheet import IceSheet


def save_grid(model: FlowModel | IceSheet, path: Path | str, *, like: File) -> None:
    """Write the map fields and the surface velocity on a file's grid. Call it on every rank.

    Args:
        model: Land ice, not on a flowline. Its velocity is that of the flow's last solve.
        path: A file named *.nc; or, without a suffix, a folder for a GeoTIFF of each field.
        like: A map with rectangular cells, in any projection; without one, in the mesh's. A grid
            of over four million cells is cut to the mesh.
    """
    if not isinstance(model, FlowModel | IceSheet):
        raise InputError(f"save_grid takes a flow model or an IceSheet, not {type(model).__name__}")
    mesh, source = model.mesh, checked_file("like", like, "component")
    if mesh.footprint.dimension == 1:
        raise InputError("save_grid: a flowline has no maps; use save_fields")
    whole = gather(snapshot_of(model))

    def write() -> None:
        target = output_path(path)
        if target.suffix.lower() not in (".nc", ""):
            raise InputError(
                f"{target}: the name must end in .nc, or have no suffix for a folder of GeoTIFFs"
            )
        if target.exists() and target.is_dir() == bool(target.suffix):
            raise InputError(f"{target}: this is a {'folder' if target.is_dir() else 'file'}")
        if target.exists() and source.file.exists() and target.samefile(source.file):
            raise InputError(f"{target}: this is the file in like, which would be lost")
        with blaming("like"):
            axes = _axes(source, Area(mesh.crs, box_round(mesh.footprint.points, None)))
            if not (target.suffix or axes.is_even):
                raise InputError(f"{source.origin} is unevenly spaced, so write a file named *.nc")
        write_on_grid(target, whole, mesh.crs, axes)

    on_root(mesh.comm, write)


def _axes(source: MapSource, area: Area) -> Axes:
    first = open_series(source, None, is_quiet=True).source_of(0)
    with open_grid(first, Area(assumed=area.crs)) as stored:
        axes = axes_of(stored, area, "save_grid", "like")
        if area.crs is None and is_geographic(axes.crs):
            raise InputError("it is in degrees, but the mesh has no crs")
        if len(axes.x) * len(axes.y) > MOST_OUTPUT_CELLS:
            raise InputError(f"its {len(axes.y)} by {len(axes.x)} cells are too many to write")
    return axes
