"""A footprint from an outline or a Gmsh mesh."""

from pathlib import Path
from typing import Any

from mpi4py import MPI
import numpy as np

from cryofem.files._gmsh_files import read_gmsh
from cryofem.files._projections import is_geographic, require_projected, transform, unit_length
from cryofem.files._text import blaming
from cryofem.meshes._errors import InputError
from cryofem.meshes._footprint import Footprint
from cryofem.meshes._parallel import on_root
from cryofem.meshes._shapes import require_lengths

_DEVIATION = 0.05  # of the resolution


def read_footprint(
    path: Path | str,
    resolution: float | None = None,
    *,
    crs: str | None = None,
    file_crs: str | None = None,
    coordinate_units: str | None = None,
    layer: str | None = None,
    where: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Footprint:
    """The triangles of a Gmsh .msh file, or new ones within an outline. Collective.

    An outline is a shapefile, GeoPackage, GeoJSON, Argus .exp file or table of x and y. Its
    boundaries are "outline" and "holes"; those of a mesh are its physical curves.

    Args:
        path: The outline or the mesh.
        resolution: For an outline, the length of the edges in m. Finer detail is dropped.
        crs: The result's projection, such as "EPSG:3413". A file without one is taken to be in it.
        file_crs: The file's projection, if it has none or a wrong one.
        coordinate_units: Likewise those of its coordinates, such as "km".
        layer: Of a GeoPackage that has several.
        where: Chooses features by their attributes, as in "RGIId = 'RGI60-11.00897'".
        comm: Its first rank reads, and all get the result.
    """
    path, crs = Path(path), crs and require_projected(crs)

    def read() -> Footprint:
        from cryofem.files._outlines import read_outline

        if path.suffix.lower() == ".msh":
            if resolution or layer or where:
                raise InputError(f"{path}: a mesh takes no resolution, layer or where")
            return read_mesh(path, crs, file_crs, coordinate_units)
        require_lengths("read_footprint", resolution=resolution)  # type: ignore[arg-type]
        assert resolution is not None
        outline = read_outline(
            path, file_crs=file_crs, coordinate_units=coordinate_units, layer=layer, where=where
        )
        with blaming(path):
            return fill_outline(outline.in_metres(crs), resolution)

    return on_root(comm, read)


def read_mesh(path: Path, crs: str | None, file_crs: str | None, units: str | None) -> Footprint:
    """A Gmsh footprint in the metres of `crs`. Not collective."""
    mesh = read_gmsh(path)
    with blaming(path):
        if crs is None and is_geographic(file_crs):
            raise InputError("its coordinates are in degrees; name the crs to project them to")
        points = transform(mesh.points * unit_length(file_crs, units), file_crs, crs)
        return Footprint(points, mesh.cells, mesh.boundaries)


def fill_outline(shape: Any, resolution: float) -> Footprint:
    """Triangles within Shapely polygons. Not collective."""
    from cryofem.meshes._polygons import triangulate

    return triangulate(meshable(shape, resolution), resolution)


def meshable(shape: Any, resolution: float) -> list[Any]:
    """The polygons of `shape`, without the detail that edges of `resolution` cannot follow."""
    import shapely

    from cryofem.meshes._margins import without_detail

    simple = shapely.simplify(shape, _DEVIATION * resolution).segmentize(resolution * (1 + 1e-9))
    rings = [shapely.get_rings(polygon) for polygon in shapely.get_parts(simple)]
    patches = without_detail([[np.array(r.coords)[:-1] for r in p] for p in rings], resolution)
    if not patches:
        raise InputError(
            f"no part of the outline is as wide as the resolution, {resolution:g} m; use a finer "
            "one or, if its coordinates are in km or degrees, state coordinate_units or crs"
        )
    return patches
