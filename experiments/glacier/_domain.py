"""Where a user's glacier lies: the projection, outline and window that all its inputs share."""

import logging
import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cryofem.experiments._map_files import MapFile, OutlineFile
from cryofem.experiments._maps import Map
from cryofem.experiments.glacier._inputs import GEOMETRY_INPUTS, SERIES_INPUTS, Inputs
from cryofem.experiments.glacier._settings import GlacierSettings
from cryofem.files._footprints import read_mesh
from cryofem.files._grids import grid_format, open_grid, read_grid
from cryofem.files._projections import (
    Window,
    is_geographic,
    local_projection,
    transform,
    transform_window,
)
from cryofem.files._stored_grid import StoredGrid
from cryofem.files._table_grids import read_profile
from cryofem.files._text import blaming
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError
from cryofem.meshes._footprint import Footprint

if TYPE_CHECKING:
    from cryofem.files._outlines import Outline

type _Place = tuple[str | None, Window]

_MOST_CORNERS = 20  # of an outline in a file whose sides are worth numbering

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class Domain:
    """Holds no maps, so it can be sent to other ranks.

    Attributes:
        crs, window, spacing: As for `read_grid`.
        outline: Shapely polygons, from mesh.outline or round the triangles of mesh.file.
        footprint: That of mesh.file.
        corners: Of mesh.outline, if its sides are numbered.
    """

    crs: str | None = None
    window: Window | None = None
    spacing: float | None = None
    outline: Any = None
    footprint: Footprint | None = None
    is_flowline: bool = False
    corners: FloatArray | None = None

    @property
    def outline_name(self) -> str:
        return "mesh.outline" if self.footprint is None else "mesh.file"

    def options(self, source: MapFile) -> dict[str, Any]:
        """For `read_grid`."""
        return source.options | {"crs": self.crs, "window": self.window, "spacing": self.spacing}

    def read(
        self,
        source: MapFile | float,
        units: str | None,
        *,
        density: float | None = None,
        missing: float = math.nan,
    ) -> Map:
        if not isinstance(source, MapFile):
            return source
        what = source.file, source.variable, units
        if not self.is_flowline:
            return read_grid(*what, density=density, missing=missing, **self.options(source))
        return read_profile(
            *what,
            units=source.units,
            density=density,
            no_data=source.no_data,
            coordinate_units=source.coordinate_units,
        )


def find_domain(settings: GlacierSettings) -> Domain:
    """Reads the outline or the mesh, and of each grid only its axes. Not collective."""
    if settings.mesh.flowline:
        return Domain(is_flowline=True)
    mesh, inputs = settings.mesh, settings.inputs
    places = {name: _place(inputs, name) for name in inputs.in_files()}
    drawn = _read_outline(settings)
    if drawn is not None:
        places["mesh.outline"] = drawn.crs, drawn.shape.bounds
    crs = inputs.crs or _common_crs(places, mesh.file.crs if mesh.file else None)
    if crs is not None:
        assumed = ", ".join(name for name, (own, _) in places.items() if own is None)
        _log.info("  projection: %s%s", crs[:80], assumed and f", assumed for {assumed}")
    if mesh.file is not None:
        with blaming("mesh.file"):
            footprint = read_mesh(mesh.file.file, crs, mesh.file.crs, mesh.file.coordinate_units)
        return _round(footprint, crs)
    spacing = mesh.cell_size / (8 if mesh.refine else 2)
    if drawn is None:
        return Domain(crs, _shared_window(places, crs), spacing)
    with blaming("mesh.outline"):
        outline = drawn.in_metres(crs)
    corners = np.array(mesh.outline) if isinstance(mesh.outline, list) else _corners(drawn, crs)
    return Domain(crs, outline.bounds, spacing, outline, corners=corners)


def open_source(inputs: Inputs, name: str) -> AbstractContextManager[StoredGrid]:
    """The grid of an input; of a series, its first."""
    source: MapFile = getattr(inputs, name)
    record = source.record
    if record is None and name in SERIES_INPUTS and grid_format(source.file) == "netcdf":
        record = 0
    return open_grid(source.file, source.variable, source.crs, source.coordinate_units, record)


def _place(inputs: Inputs, name: str) -> _Place:
    with blaming(f"inputs.{name}"), open_source(inputs, name) as stored:
        return stored.crs, stored.extent


def _read_outline(settings: GlacierSettings) -> "Outline | None":
    from cryofem.files._outlines import Outline, read_outline
    from cryofem.meshes._polygons import checked_polygon

    given = settings.mesh.outline
    if not isinstance(given, OutlineFile):
        return None if given is None else Outline(checked_polygon(given), None)
    with blaming("mesh.outline"):
        return read_outline(given.file, layer=given.layer, where=given.where, **given.placement)


def _corners(drawn: "Outline", crs: str | None) -> FloatArray | None:
    """Of one simple polygon: anticlockwise from the corner with the least x, then the least y."""
    import shapely

    ring, *others = shapely.get_rings(shapely.get_parts(drawn.shape))
    points = transform(shapely.get_coordinates(ring)[:-1], drawn.crs, crs)
    if others or len(points) > _MOST_CORNERS:
        return None
    points = points if shapely.is_ccw(shapely.linearrings(points)) else points[::-1]
    return np.roll(points, -np.lexsort(points.T[::-1])[0], axis=0)


def _common_crs(places: dict[str, _Place], of_mesh: str | None) -> str | None:
    """The first map projection among the inputs; for data all in degrees, one that suits them."""
    in_degrees = [name for name, (crs, _) in places.items() if is_geographic(crs)]
    unknown = [name for name, (crs, _) in places.items() if crs is None]
    for crs in [*(crs for crs, _ in places.values()), of_mesh]:
        if crs is not None and not is_geographic(crs):
            return crs
    if not in_degrees:
        return None
    if unknown:
        first, second = (n if "." in n else f"inputs.{n}" for n in (in_degrees[0], unknown[0]))
        raise InputError(
            f"{first} is in degrees, but {second} does not name its projection. State it, as in "
            'inputs.crs = "EPSG:32632"'
        )
    crs, window = places.get("mesh.outline") or places[in_degrees[0]]
    return local_projection(window, crs)


def _round(footprint: Footprint, crs: str | None) -> Domain:
    import shapely

    outline = shapely.union_all(shapely.polygons(footprint.points[footprint.cells]))
    finest = math.sqrt(2 * np.quantile(footprint.cell_sizes, 0.1))
    return Domain(crs, outline.bounds, finest / 2, outline, footprint)


def _shared_window(places: dict[str, _Place], crs: str | None) -> Window | None:
    """That of the thickness, or else what the surface and the bed have in common."""
    names = ["thickness"] if "thickness" in places else places.keys() & GEOMETRY_INPUTS
    boxes = np.array([transform_window(places[n][1], places[n][0], crs) for n in names])
    low, high = boxes[:, :2].max(axis=0), boxes[:, 2:].min(axis=0)
    if np.any(low > high):
        raise InputError(
            "inputs.surface and inputs.bed do not overlap. Do they have the same projection and "
            "units? State crs or coordinate_units beside the file's name"
        )
    return (low[0], low[1], high[0], high[1]) if np.isfinite([low, high]).all() else None
