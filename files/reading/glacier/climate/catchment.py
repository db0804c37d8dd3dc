"""The area in which a user's glacier gathers ice."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.files.reading.frames import SELECTORS, MapSource
from cryofem.files.reading.glacier.area import Domain
from cryofem.files.reading.inputs import GlacierInputs
from cryofem.files.reading.maps import (
    Grid,
    Map,
    corners,
    grid_format,
    open_grid,
    place,
    reaches,
    read_map,
    sample,
)
from cryofem.files.reading.text import blaming
from cryofem.meshes.footprints import Footprint
from cryofem.meshes.projections import is_geographic

_ON_THE_LINE = 1e-3  # m
_OF_A_MASK, _OF_AN_OUTLINE = ("variable", "no_data", *SELECTORS), ("layer", "where")

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class Catchment:
    """Shapely polygons, or a grid of the share of each cell that is inside."""

    area: Grid | Any

    def covers(self, points: FloatArray) -> BoolArray:
        """At rows of x and y in m, or of x alone on a flowline."""
        import shapely

        points = np.pad(points, [(0, 0), (0, 2 - points.shape[1])])
        if isinstance(self.area, Grid):
            return reaches(self.area, points) & (sample(self.area, points) >= 0.5)
        shapely.prepare(self.area)
        return np.asarray(shapely.dwithin(self.area, shapely.points(points), _ON_THE_LINE))

    def require_overlap(self, footprint: Footprint, name: str) -> None:
        """`name` is for messages. Not collective."""
        is_inside = self.covers(footprint.points)
        if not is_inside.any():
            area = self.area
            low, high = corners(area) if isinstance(area, Grid) else np.reshape(area.bounds, (2, 2))
            raise InputError(
                f"{name}, between {place(low)} and {place(high)}, holds no vertex of the "
                "mesh. Do they have the same projection and units? State crs or coordinate_units"
            )
        share = np.average(is_inside[footprint.cells].mean(axis=1), weights=footprint.cell_sizes)
        _log.info("  %s covers %.3g %% of the mesh", name, 100 * share)


def read_catchment(inputs: GlacierInputs, domain: Domain) -> Catchment | None:
    """Not collective."""
    from cryofem.files.reading.shapes import Outline, outline_in
    from cryofem.meshes.footprints import checked_polygon

    given = inputs.catchment
    if given is None:
        return None
    with blaming(inputs.called("catchment")):
        if isinstance(given, MapSource) and _is_mask(given, domain):
            _refuse(given, _OF_AN_OUTLINE, "a mask")
            return Catchment(_read_mask(given, domain, inputs))
        if domain.is_flowline:
            raise InputError("on a flowline it is a column of a table, which is positive inside")
        if not isinstance(given, MapSource):
            return Catchment(
                Outline(checked_polygon(given), domain.area.assumed).in_metres(domain.crs)
            )
        _refuse(given, _OF_A_MASK, "an outline")
        drawn = outline_in(given)
        _require_projection(drawn.crs, domain, inputs)
        return Catchment(replace(drawn, crs=drawn.crs or domain.area.assumed).in_metres(domain.crs))


def _is_mask(given: MapSource, domain: Domain) -> bool:
    from cryofem.files.reading.shapes import OUTLINE_SUFFIXES

    suffix = given.file.suffix.lower()
    if grid_format(given.file) != "table":
        return True
    is_column = domain.is_flowline or given.variable is not None or suffix == ".xyz"
    return is_column and suffix not in OUTLINE_SUFFIXES


def _refuse(given: MapSource, names: tuple[str, ...], kind: str) -> None:
    for name in names:
        if getattr(given, name) is not None:
            raise InputError(f"{name} has no effect, as {given.file} is {kind}")


def _require_projection(crs: str | None, domain: Domain, inputs: GlacierInputs) -> None:
    if domain.crs is None and is_geographic(crs):
        raise InputError(
            "it is in degrees, but the other inputs do not name their projection. State it, as in "
            + inputs.called.set_to("crs", "EPSG:32632")
        )


def _read_mask(given: MapSource, domain: Domain, inputs: GlacierInputs) -> Grid:
    """Cells count as 0 or 1 before they are averaged, whatever numbers the mask uses."""
    if domain.is_flowline:
        _refuse(given, ("crs", *SELECTORS), "a flowline's table")
        profile = domain.read(given, None)
        assert isinstance(profile, Grid)
        mask: Map = replace(profile, values=(profile.values > 0).astype(float))
    else:
        with open_grid(given) as stored:
            _require_projection(stored.frame.crs, domain, inputs)
        mask = read_map(given, domain.area, None, screen=lambda s: (s.values > 0).astype(float))
    if not isinstance(mask, Grid):
        raise InputError(f"{given.file} is one number, not a mask")
    if not np.any(mask.values > 0):
        raise InputError(f"{given.file} is nowhere positive in the area of the run")
    return mask
