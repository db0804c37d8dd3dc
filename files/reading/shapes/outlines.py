"""Outlines from GIS files, Argus files and tables, as polygons with holes."""

import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import shapely

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import MapSource
from cryofem.files.reading.maps import map_points
from cryofem.files.reading.shapes.date_line import off_the_seam
from cryofem.files.reading.text import blaming, read_lines, read_table, require_file
from cryofem.files.units_and_time import unit_length
from cryofem.meshes.footprints import checked_polygon
from cryofem.meshes.projections import (
    Window,
    declared,
    differ,
    is_geographic,
    transform,
    transform_window,
)

_IN_ARCHIVES = (".shp", ".gpkg", ".geojson", ".kml", ".fgb")
_GIS_SUFFIXES = (*_IN_ARCHIVES, ".json", ".zip", ".kmz")
OUTLINE_SUFFIXES = (*_GIS_SUFFIXES, ".exp")
_LARGEST_LOOPS = 0.01  # of the area of a ring that crosses itself
_WIDEST_GAP = 0.01  # between the ends of two lines, as a fraction of the outline's extent


@dataclass(frozen=True)
class Outline:
    """One or more Shapely polygons in m, or in degrees if `crs` is geographic.

    Attributes:
        plane: The projection that holds the shape in place of degrees, if it crosses the date line
            or goes round a pole.
    """

    shape: shapely.Geometry
    crs: str | None
    plane: str | None = None

    def window_in(self, crs: str | None) -> Window:
        return transform_window(self.shape.bounds, self.plane or self.crs, crs or self.crs)

    def in_metres(self, crs: str | None) -> shapely.Geometry:
        """In the projection `crs` or, without one, in its own."""
        if crs is None and is_geographic(self.crs):
            raise InputError("its coordinates are in degrees; name the crs to project them to")
        if not differ(own := self.plane or self.crs, crs):
            return self.shape
        dense = shapely.segmentize(self.shape, self.shape.length / 200)
        points = transform(shapely.get_coordinates(dense), own, crs)
        if np.isnan(points).any():
            raise InputError(f"its coordinates have no place in {crs}; is its crs right?")
        return _area([shapely.set_coordinates(dense, points)])


def outline_in(source: MapSource) -> Outline:
    placement = {"file_crs": source.crs, "coordinate_units": source.coordinate_units}
    return read_outline(source.file, layer=source.layer, where=source.where, **placement)


def read_outline(
    path: Path,
    *,
    file_crs: str | None = None,
    coordinate_units: str | None = None,
    layer: str | None = None,
    where: str | None = None,
) -> Outline:
    """All the polygons in a file, or else the area that its lines enclose. Not collective."""
    require_file(path)
    if path.suffix.lower() in _GIS_SUFFIXES:
        parts, crs = _features(path, layer, where)
        crs = file_crs or crs
        unit = unit_length(crs, coordinate_units)
        parts = list(shapely.transform(parts, lambda points: points * unit))
    elif layer or where:
        raise InputError(f"{path}: layer and where are for shapefiles, GeoPackages and GeoJSON")
    elif path.suffix.lower() == ".exp":
        crs, unit = file_crs, unit_length(file_crs, coordinate_units)
        parts = [unit * ring for ring in _argus_rings(path)]
    else:
        parts, crs = _table_rings(path, file_crs, coordinate_units)
    with blaming(path):
        if not (is_drawn := path.suffix.lower() in _GIS_SUFFIXES):
            parts = [shapely.linestrings([*ring, ring[0]]) for ring in parts]
        if is_geographic(crs) and not _may_be_degrees(parts):
            raise InputError("its coordinates are too large to be degrees; state its true crs")
        parts, plane = off_the_seam(parts, str(crs)) if is_geographic(crs) else (parts, None)
        rings = [] if is_drawn else [shapely.get_coordinates(ring)[:-1] for ring in parts]
        return Outline(_area(parts if is_drawn else _nested(rings)), crs, plane)


def _may_be_degrees(shapes: object) -> bool:
    return bool(np.all(np.abs(shapely.get_coordinates(shapes)) <= [360, 90]))


def _features(
    path: Path, layer: str | None, where: str | None
) -> tuple[list[shapely.Geometry], str | None]:
    import pyogrio

    is_json = path.suffix.lower().endswith("json")
    source: object = "\n".join(read_lines(path)).strip().encode() if is_json else path.resolve()
    if path.suffix.lower() in (".zip", ".kmz"):
        source, layer = _in_archive(path, layer)
        is_json = source.lower().endswith("json")
    try:
        with warnings.catch_warnings(action="ignore"):
            layers = [name for name, kind in pyogrio.list_layers(source) if kind]
            if (layer is None and len(layers) > 1) or layer not in (None, *layers):
                raise InputError(f"{path}: set layer to one of: {', '.join(layers)}")
            columns: list[str] | None = None if where else []
            about, _, shapes, _ = pyogrio.raw.read(source, layer, columns=columns, where=where)
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:
        cause = "it is not valid GeoJSON" if is_json and not where else error
        if path.suffix.lower() == ".shp" and not path.with_suffix(".shx").exists():
            cause = "a shapefile needs its .shx file beside it"
        raise InputError(f"{path}: cannot read it as an outline: {cause}") from None
    if shapes is None or len(shapes) == 0:
        raise InputError(f"{path}: it has no feature" + f" where {where}" * bool(where))
    parts = shapely.force_2d(shapely.from_wkb(shapes, on_invalid="fix"))
    crs = declared(about["crs"])
    # GeoJSON that names no projection is in degrees by its standard, but often is not.
    return list(parts), None if is_json and is_geographic(crs) and not _may_be_degrees(
        parts
    ) else crs


def _in_archive(path: Path, layer: str | None) -> tuple[str, str | None]:
    """The file in it, in whichever folder, and the layer in that."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [PurePosixPath(name) for name in archive.namelist()]
    except zipfile.BadZipFile:
        raise InputError(f"{path}: not a zip archive, or a damaged one") from None
    files = [n for n in names if n.suffix.lower() in _IN_ARCHIVES and not n.name.startswith("._")]
    if not files:
        raise InputError(f"{path}: it holds no shapefile, GeoPackage, GeoJSON or KML file")
    chosen = [file for file in files if layer in (file.stem, str(file.with_suffix("")))]
    if len(chosen or files) > 1:
        layers = ", ".join(str(file.with_suffix("")) for file in files)
        raise InputError(f"{path}: set layer to one of: {layers}")
    return f"/vsizip/{{{path.resolve()}}}/{(chosen or files)[0]}", None if chosen else layer


def _argus_rings(path: Path) -> list[FloatArray]:
    """Each contour has a line with its count of points, and then the points."""
    rows = [(n, s.split()) for n, s in enumerate(read_lines(path), 1) if re.match(r"\s*[^#\s]", s)]
    rings = []
    while rows:
        line, cells = rows[0]
        try:
            count = int(cells[0])
            ring = np.array([cells[:2] for _, cells in rows[1 : count + 1]], dtype=float)
        except ValueError:
            count, ring = 0, np.zeros(0)
        if ring.shape != (count, 2) or not np.isfinite(ring).all():
            raise InputError(
                f"{path}: line {line} should count the points of an Argus contour, and be followed "
                "by that many rows of x and y, with decimal points"
            )
        rings.append(ring)
        rows = rows[count + 1 :]
    return rings


def _table_rings(
    path: Path, crs: str | None, units: str | None
) -> tuple[list[FloatArray], str | None]:
    """A ring ends at a row of NaN, or where it returns to its first point."""
    table = read_table(path)
    with blaming(path):
        points, crs, _ = map_points(table, crs, units)
        for row in np.flatnonzero(np.isnan(points).sum(axis=1) == 1)[:1]:
            raise InputError(f"line {table.lines[row]} lacks a coordinate")
    rings: list[list[tuple[float, ...]]] = [[]]
    for point in map(tuple, points):
        if np.isnan(point[0]) or (len(rings[-1]) > 2 and point == rings[-1][0]):
            rings.append([])
        else:
            rings[-1].append(point)
    return [np.array(ring) for ring in rings if len(set(ring)) > 1], crs


def _nested(rings: list[FloatArray]) -> list[shapely.Geometry]:
    """A ring within another is a hole."""
    shape = shapely.Polygon()
    for ring in rings:
        shape = shape.symmetric_difference(_without_loops(ring))
    return [shape]


def _without_loops(ring: FloatArray) -> shapely.Polygon:
    """Small loops are slips of the hand. Large ones mean that the points are out of order."""
    if len(ring) > 3:
        parts = shapely.get_parts(shapely.make_valid(shapely.Polygon(ring)))
        areas = shapely.area(parts)
        if areas.max() > (1 - _LARGEST_LOOPS) * areas.sum():
            return parts[areas.argmax()]
    return checked_polygon(ring)


def _area(geometries: list[shapely.Geometry]) -> shapely.Geometry:
    parts = shapely.get_parts(shapely.get_parts(geometries))
    polygons, lines = (parts[shapely.get_dimensions(parts) == k] for k in (2, 1))
    if len(polygons) == 0 and len(lines) > 0:
        polygons = [shapely.build_area(shapely.union_all([*lines, *_bridges(lines)]))]
    shape = shapely.union_all(
        shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    )
    if not shape.area > 0:
        raise InputError("it encloses no area: it needs polygons, or lines that close")
    return shape


def _bridges(lines: np.ndarray) -> list[shapely.LineString]:
    """Across the small gaps that a digitiser leaves between the ends of lines."""
    ends = shapely.get_coordinates(shapely.boundary(shapely.multilinestrings(lines)))
    widest = _WIDEST_GAP * np.ptp(shapely.get_coordinates(lines), axis=0).max()
    bridges = []
    while len(ends) > 1:
        gaps = np.linalg.norm(ends[1:] - ends[0], axis=1)
        if gaps.min() > widest:
            raise InputError(
                f"its lines do not close: one ends at ({ends[0, 0]:.7g}, {ends[0, 1]:.7g}), and "
                f"the nearest other end is {gaps.min():.4g} away"
            )
        pair = [0, 1 + int(gaps.argmin())]
        bridges.append(shapely.LineString(ends[pair]))
        ends = np.delete(ends, pair, axis=0)
    return bridges
