"""The area in which a user's glacier gathers ice."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cryofem.experiments._map_files import AreaFile, MapFile
from cryofem.experiments._maps import blaming, corners, place, reaches, sample
from cryofem.experiments.glacier._domain import Domain
from cryofem.experiments.glacier._inputs import Inputs
from cryofem.files._grids import Grid, grid_format, open_grid
from cryofem.files._projections import is_geographic
from cryofem.files._resampling import resampled
from cryofem.meshes._arrays import BoolArray, FloatArray
from cryofem.meshes._errors import InputError
from cryofem.meshes._footprint import Footprint

_ON_THE_LINE = 1e-3  # m
_OF_A_MASK, _OF_AN_OUTLINE = ("variable", "no_data", "record"), ("layer", "where")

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

    def require_overlap(self, footprint: Footprint) -> None:
        """Not collective."""
        is_inside = self.covers(footprint.points)
        if not is_inside.any():
            area = self.area
            low, high = corners(area) if isinstance(area, Grid) else np.reshape(area.bounds, (2, 2))
            raise InputError(
                f"inputs.catchment, between {place(low)} and {place(high)}, holds no vertex of the "
                "mesh. Do they have the same projection and units? State crs or coordinate_units"
            )
        share = np.average(is_inside[footprint.cells].mean(axis=1), weights=footprint.cell_sizes)
        _log.info("  inputs.catchment covers %.3g %% of the mesh", 100 * share)


def read_catchment(inputs: Inputs, domain: Domain) -> Catchment | None:
    """Not collective."""
    from cryofem.files._outlines import read_outline
    from cryofem.meshes._polygons import checked_polygon

    given = inputs.catchment
    if given is None:
        return None
    with blaming("inputs.catchment"):
        if isinstance(given, AreaFile) and _is_mask(given, domain):
            _refuse(given, _OF_AN_OUTLINE, "a mask")
            return Catchment(_read_mask(given, domain))
        if domain.is_flowline:
            raise InputError("on a flowline it is a column of a table, which is positive inside")
        if not isinstance(given, AreaFile):
            return Catchment(checked_polygon(given))
        _refuse(given, _OF_A_MASK, "an outline")
        drawn = read_outline(given.file, layer=given.layer, where=given.where, **given.placement)
        _require_projection(drawn.crs, domain)
        return Catchment(drawn.in_metres(domain.crs))


def _is_mask(given: AreaFile, domain: Domain) -> bool:
    from cryofem.files._outlines import OUTLINE_SUFFIXES

    suffix = given.file.suffix.lower()
    if grid_format(given.file) != "table":
        return True
    is_column = domain.is_flowline or given.variable is not None or suffix == ".xyz"
    return is_column and suffix not in OUTLINE_SUFFIXES


def _refuse(given: AreaFile, names: tuple[str, ...], kind: str) -> None:
    for name in names:
        if getattr(given, name) is not None:
            raise InputError(f"{name} has no effect, as {given.file} is {kind}")


def _require_projection(crs: str | None, domain: Domain) -> None:
    if domain.crs is None and is_geographic(crs):
        raise InputError(
            "it is in degrees, but the other inputs do not name their projection. State it, as in "
            'inputs.crs = "EPSG:32632"'
        )


def _read_mask(given: AreaFile, domain: Domain) -> Grid:
    """Cells count as 0 or 1 before they are averaged, whatever numbers the mask uses."""
    if domain.is_flowline:
        _refuse(given, ("crs", "record"), "a flowline's table")
        source = MapFile(**given.model_dump(exclude=set(_OF_AN_OUTLINE)))
        profile = domain.read(source, None)
        assert isinstance(profile, Grid)
        mask = replace(profile, values=(profile.values > 0).astype(float))
    else:
        what = given.file, given.variable, given.crs, given.coordinate_units, given.record
        with open_grid(*what) as stored:
            _require_projection(stored.crs, domain)
            values = stored.masked(given.no_data, 0)
            inside = replace(values, read=lambda *part: (values.read(*part) > 0).astype(float))
            mask = resampled(inside, domain.window, domain.spacing, domain.crs)
    if not np.any(mask.values > 0):
        raise InputError(f"{given.file} is nowhere positive in the area of the run")
    return mask
