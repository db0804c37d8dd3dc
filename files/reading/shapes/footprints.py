"""A footprint from an outline, or from a mesh in a file."""

from pathlib import Path
from typing import Any

from mpi4py import MPI
import numpy as np

from cryofem.base import InputError, on_root
from cryofem.files.reading.frames import MapSource
from cryofem.files.reading.maps import grid_format
from cryofem.files.reading.netcdf import read_triangles
from cryofem.files.reading.shapes.gmsh_files import read_gmsh
from cryofem.files.reading.text import blaming
from cryofem.files.units_and_time import unit_length
from cryofem.meshes.footprints import Footprint, require_lengths, with_named_rings
from cryofem.meshes.projections import is_geographic, require_projected, transform

_DEVIATION, _NARROWEST_GAP = 0.05, 0.5  # of the resolution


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
    """The triangles of a Gmsh or NetCDF file, or new ones within an outline. Collective.

    An outline is a shapefile, GeoPackage, GeoJSON, Argus .exp file or table of x and y. Its
    boundaries are "outline" and "holes"; those of a Gmsh mesh are its physical curves.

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
        from cryofem.files.reading.shapes.outlines import read_outline

        if path.suffix.lower() == ".msh" or (path.is_file() and grid_format(path) == "netcdf"):
            if resolution or layer or where:
                raise InputError(f"{path}: a mesh takes no resolution, layer or where")
            mesh, own = read_mesh(MapSource(path, crs=file_crs, coordinate_units=coordinate_units))
            with blaming(path):
                return projected(mesh, own, crs)
        require_lengths("read_footprint", resolution=resolution)  # type: ignore[arg-type]
        assert resolution is not None
        outline = read_outline(
            path, file_crs=file_crs, coordinate_units=coordinate_units, layer=layer, where=where
        )
        with blaming(path):
            return fill_outline(outline.in_metres(crs), resolution)

    return on_root(comm, read)


def read_mesh(source: MapSource) -> tuple[Footprint, str | None]:
    """From Gmsh or NetCDF, in m or in degrees, with its projection. Not collective."""
    if grid_format(source.file) == "netcdf":
        triangles = read_triangles(source)
        used, cells = np.unique(triangles.cells, return_inverse=True)
        with blaming(source.file):
            mesh = Footprint(triangles.points[used], cells.reshape(-1, 3))
        return with_named_rings(mesh), triangles.crs
    mesh = read_gmsh(source.file)
    with blaming(source.file):
        unit = unit_length(source.crs, source.coordinate_units)
    return Footprint(unit * mesh.points, mesh.cells, mesh.boundaries), source.crs


def projected(mesh: Footprint, own: str | None, crs: str | None) -> Footprint:
    if crs is None and is_geographic(own):
        raise InputError("its coordinates are in degrees; name the crs to project them to")
    return Footprint(transform(mesh.points, own, crs), mesh.cells, mesh.boundaries)


def fill_outline(shape: Any, resolution: float) -> Footprint:
    """Triangles within Shapely polygons. Not collective."""
    from cryofem.meshes.footprints import triangulate

    return triangulate(meshable(shape, resolution), resolution)


def meshable(shape: Any, resolution: float) -> list[Any]:
    """The polygons of `shape`, without the detail that edges of `resolution` cannot follow."""
    import shapely

    from cryofem.meshes.footprints import without_detail

    simple = shapely.simplify(_without_gaps(shape, resolution), _DEVIATION * resolution)
    simple = simple.segmentize(resolution * (1 + 1e-9))
    rings = [shapely.get_rings(polygon) for polygon in shapely.get_parts(simple)]
    patches = without_detail([[np.array(r.coords)[:-1] for r in p] for p in rings], resolution)
    if not patches:
        raise InputError(
            f"no part of the outline is as wide as the resolution, {resolution:g} m; use a finer "
            "one or, if its coordinates are in km or degrees, state coordinate_units or crs"
        )
    return patches


def _without_gaps(shape: Any, resolution: float) -> Any:
    """With the cracks filled that are longer than a cell, and too narrow for the mesh to follow."""
    import shapely

    radius = _NARROWEST_GAP * resolution / 2
    closed = shape.buffer(radius).buffer(-1.02 * radius)  # its arcs are polygons, and leave slivers
    gaps = shapely.get_parts(closed.difference(shape))
    cracks = gaps[(shapely.length(gaps) > 2 * resolution) & (shapely.area(gaps) > 0)]
    widened = shapely.buffer(cracks, 1e-6 * resolution, join_style="mitre")
    return shapely.union_all([shape, *widened]) if len(cracks) else shape
