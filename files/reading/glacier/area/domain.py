"""Where a user's glacier lies: the projection, outline and window that all its inputs share."""

import logging
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import (
    Area,
    Everywhere,
    MapSource,
    Rectangular,
    StoredGrid,
    positive_box,
)
from cryofem.files.reading.glacier.area.projecting import (
    Place,
    common_projection,
    projection_to_run_in,
)
from cryofem.files.reading.inputs import GEOMETRY_INPUTS, SERIES_INPUTS, GlacierInputs
from cryofem.files.reading.maps import (
    Line,
    Map,
    Screen,
    open_grid,
    open_series,
    read_line,
    read_map,
    read_profile,
)
from cryofem.files.reading.shapes import projected, read_mesh
from cryofem.files.reading.text import blaming
from cryofem.meshes.footprints import Footprint
from cryofem.meshes.projections import Window, box_round, is_geographic, transform, transform_window

if TYPE_CHECKING:
    from cryofem.files.reading.shapes import Outline

_MOST_CORNERS = 20  # of an outline in a file whose sides are worth numbering
_READ_WHOLE = 2**22  # cells; in a larger map the ice is sought first

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class Domain:
    """Holds no maps, so it can be sent to other ranks.

    Attributes:
        outline: Shapely polygons, as given or round the triangles of a given mesh.
        footprint: The given mesh.
        corners: Of the given outline, if its sides are numbered.
        line, columns: A flowline's course if its tables give that, and their columns of values.
        outline_name: Of the input that gave the outline, for messages.
    """

    area: Area = field(default_factory=Area)
    outline: Any = None
    footprint: Footprint | None = None
    is_flowline: bool = False
    corners: FloatArray | None = None
    line: Line | None = None
    columns: frozenset[str] = frozenset()
    outline_name: str = ""

    @property
    def crs(self) -> str | None:
        return self.area.crs

    def read(
        self,
        given: MapSource | float,
        units: str | None,
        *,
        density: float | None = None,
        screen: Screen | None = None,
    ) -> Map:
        """A flowline's tables are not averaged, so they need no `screen`."""
        if not isinstance(given, MapSource):
            return given
        if self.is_flowline:
            along = {"line": self.line, "values": self.columns}
            return read_profile(given, units, density=density, **along)  # type: ignore[arg-type]
        return read_map(given, self.area, units, density=density, screen=screen)


def find_domain(inputs: GlacierInputs) -> Domain:
    """Reads the outline or the mesh, and of most grids only their axes. Not collective."""
    if inputs.flowline:
        return _along_flowline(inputs)
    places = {name: place for name in inputs.in_files() if (place := _place(inputs, name))}
    if inputs.mesh_file is not None:
        with blaming(inputs.called("mesh_file")):
            footprint, own = read_mesh(inputs.mesh_file)
        box = box_round(footprint.points, own)
        places["mesh_file"] = Place(own, lambda crs: transform_window(box, own, crs))
    elif (drawn := _read_outline(inputs)) is not None:
        places["outline"] = Place(drawn.crs, drawn.window_in)
    given = inputs.crs or common_projection(places, inputs)
    crs = projection_to_run_in(given, _window(places, inputs, given, given), inputs.true_areas)
    if crs is not None:
        unplaced = [name for name, place in places.items() if place.crs is None]
        assumed = ", ".join(n if n in inputs.map_names() else inputs.called(n) for n in unplaced)
        _log.info("  projection: %s%s", str(given)[:80], assumed and f", assumed for {assumed}")
    area = Area(crs, assumed=None if crs == given else given)
    if inputs.mesh_file is not None:
        with blaming(inputs.called("mesh_file")):
            return _round(projected(footprint, own or given, crs), area, inputs.called("mesh_file"))
    area = replace(area, spacing=(inputs.finest or inputs.cell_size) / (8 if inputs.refine else 2))
    if drawn is None:
        area = replace(area, window=_window(places, inputs, given, crs))
        return Domain(area)
    drawn = replace(drawn, crs=drawn.crs or given)
    with blaming(inputs.called("outline")):
        outline = drawn.in_metres(crs)
    is_listed = not isinstance(inputs.outline, MapSource)
    corners = transform(np.array(inputs.outline), given, crs) if is_listed else _corners(drawn, crs)
    area = replace(area, window=outline.bounds)
    return Domain(area, outline, corners=corners, outline_name=inputs.called("outline"))


def open_source(
    inputs: GlacierInputs, name: str, area: Area | None = None
) -> AbstractContextManager[StoredGrid]:
    """The grid of an input; of a series, its first."""
    source: MapSource = getattr(inputs, name)
    if name in SERIES_INPUTS:
        source = open_series(source, None, is_quiet=True).source_of(0)
    return open_grid(source, area)


def _along_flowline(inputs: GlacierInputs) -> Domain:
    names = inputs.in_files()
    columns = frozenset(getattr(inputs, name).variable or "" for name in names)
    with blaming(inputs.called(names[0])):
        line = read_line(getattr(inputs, names[0]), columns)
    return Domain(is_flowline=True, line=line, columns=columns)


def _place(inputs: GlacierInputs, name: str) -> Place | None:
    """None for one value that holds everywhere. Of a large thickness, that of its ice."""
    with (
        blaming(inputs.called(name)),
        open_source(inputs, name, Area(assumed=inputs.crs)) as stored,
    ):
        frame = stored.by_degrees if inputs.crs and stored.by_degrees else stored.frame
        if isinstance(frame, Everywhere):
            return None
        is_traced = name == "thickness" and inputs.outline is None and inputs.mesh_file is None
        is_vast = isinstance(frame, Rectangular) and (
            frame.is_ring or math.prod(frame.shape) > _READ_WHOLE
        )
        box = is_traced and is_vast and positive_box(stored, getattr(inputs, name).no_data)
    if not box:
        return Place(frame.crs, frame.window_in)
    room = (inputs.default_buffer or inputs.buffer or 0) + 2 * inputs.cell_size

    def window_in(crs: str | None) -> Window:
        ice = np.array(transform_window(box, frame.crs, crs))
        if is_geographic(crs or frame.crs):
            return tuple(ice)
        whole = (
            [-np.inf, -np.inf, np.inf, np.inf] if is_geographic(frame.crs) else frame.window_in(crs)
        )
        return (*np.maximum(ice[:2] - room, whole[:2]), *np.minimum(ice[2:] + room, whole[2:]))

    return Place(frame.crs, window_in)


def _read_outline(inputs: GlacierInputs) -> "Outline | None":
    from cryofem.files.reading.shapes import Outline, outline_in
    from cryofem.meshes.footprints import checked_polygon

    given = inputs.outline
    if not isinstance(given, MapSource):
        return None if given is None else Outline(checked_polygon(given), None)
    with blaming(inputs.called("outline")):
        return outline_in(given)


def _corners(drawn: "Outline", crs: str | None) -> FloatArray | None:
    """Of one simple polygon: anticlockwise from the corner with the least x, then the least y."""
    import shapely

    ring, *others = shapely.get_rings(shapely.get_parts(drawn.shape))
    points = transform(shapely.get_coordinates(ring)[:-1], drawn.plane or drawn.crs, crs)
    if others or len(points) > _MOST_CORNERS:
        return None
    points = points if shapely.is_ccw(shapely.linearrings(points)) else points[::-1]
    return np.roll(points, -np.lexsort(points.T[::-1])[0], axis=0)


def _round(footprint: Footprint, area: Area, name: str) -> Domain:
    import shapely

    outline = shapely.union_all(shapely.polygons(footprint.points[footprint.cells]))
    finest = math.sqrt(2 * np.quantile(footprint.cell_sizes, 0.1))
    area = replace(area, window=outline.bounds, spacing=finest / 2)
    return Domain(area, outline, footprint, outline_name=name)


def _window(
    places: dict[str, Place], inputs: GlacierInputs, given: str | None, crs: str | None
) -> Window | None:
    """That of the footprint or the thickness, or else what the surface and the bed share."""
    names = [name for name in ("mesh_file", "outline", "thickness") if name in places][:1]
    chosen = [places[name] for name in names or places.keys() & GEOMETRY_INPUTS]
    if not chosen:
        raise InputError(
            f"a constant thickness has no margin to trace: give {inputs.called('outline')}"
        )
    boxes = np.array(
        [
            p.window_in(crs) if p.crs else transform_window(p.window_in(None), given, crs)
            for p in chosen
        ]
    )
    low, high = boxes[:, :2].max(axis=0), boxes[:, 2:].min(axis=0)
    if np.any(low > high):
        raise InputError(
            f"{inputs.called('surface')} and {inputs.called('bed')} do not overlap. Do they have "
            "the same projection and units? State crs or coordinate_units beside the file's name"
        )
    return (low[0], low[1], high[0], high[1]) if np.isfinite([low, high]).all() else None


def cells_to_read(inputs: GlacierInputs, area: Area) -> Iterator[tuple[str, int]]:
    """How many each map of the geometry has in the area, without reading them."""
    for name in (name for name in inputs.in_files() if name in GEOMETRY_INPUTS):
        with blaming(inputs.called(name)), open_source(inputs, name, area) as stored:
            cells = math.prod(stored.frame.part(area).frame.shape)
        yield name, cells
