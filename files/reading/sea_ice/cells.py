"""The cells of a user's sea ice: which are land, and the ice at the start."""

import logging
from dataclasses import dataclass, replace

from mpi4py import MPI
import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError, on_root
from cryofem.files.reading.frames import Area, Everywhere, Raster
from cryofem.files.reading.inputs import SeaIceInputs
from cryofem.files.reading.sea_ice.layout import Layout, RequireRoom, find_layout
from cryofem.files.reading.sea_ice.source import Source, nearest
from cryofem.files.reading.text import blaming
from cryofem.meshes.grids import SeaIceGrid

_log = logging.getLogger("cryofem")
_MISMATCH = 0.05  # of a cell's side, between periodic sides
_NOTABLE_LOSS = 1e-3  # of the ice-covered area


@dataclass(frozen=True)
class Cells:
    """The same on every rank.

    Attributes:
        area: For reading maps.
        sea: The centres of the sea's cells, as rows of x and y.
        tracers: Arrays over the cells, as `thickness` and `concentration` are.
    """

    grid: SeaIceGrid
    area: Area
    sea: FloatArray
    thickness: FloatArray
    concentration: FloatArray
    tracers: dict[str, FloatArray]


def read_cells(
    inputs: SeaIceInputs, comm: MPI.Comm, require_room: RequireRoom, start_date: str | None = None
) -> Cells:
    """Of a series, the record at the start is taken."""
    layout = find_layout(inputs, comm, require_room)
    points, shape = layout.centres.reshape(-1, 2), layout.centres.shape[:2]
    start = _Start(inputs, layout.area, start_date or inputs.start_date)
    land, fields = on_root(comm, lambda: _initial_state(start, points))
    with blaming(layout.origin):
        grid = SeaIceGrid(
            *np.moveaxis(layout.corners, -1, 0),
            land=land.reshape(shape),
            periodic=inputs.periodic,
            crs=layout.area.crs,
            true_areas=inputs.true_areas,
            comm=comm,
        )
    _require_matching_sides(layout, inputs)
    thickness, concentration, *tracers = (values.reshape(shape) for values in fields)
    named = dict(zip(inputs.tracers, tracers, strict=True))
    return Cells(grid, layout.area, points[~land], thickness, concentration, named)


@dataclass(frozen=True)
class _Start:
    inputs: SeaIceInputs
    area: Area
    date: str | None

    def read(self, name: str) -> tuple[Source, Raster]:
        source = Source(self.inputs, name, is_quiet=True)
        record = source.record_at(self.date, self.inputs.start)
        if source.series and source.records > 1:
            _log.info(
                "  %s: the record at %s", self.inputs.called(name), source.series.when(record)
            )
        return source, source.read(record, self.area)


def _require_matching_sides(layout: Layout, inputs: SeaIceInputs) -> None:
    origin = layout.origin
    for name, corners in (("x", layout.corners.swapaxes(0, 1)), ("y", layout.corners)):
        is_periodic = inputs.periodic in (True, name)
        first, last = np.diff(corners[[0, -1]], axis=1)
        if is_periodic and np.any(np.hypot(*(last - first).T) > _MISMATCH * np.hypot(*first.T)):
            raise InputError(
                f"{inputs.called('periodic')}: {origin} have different shapes at the ends of {name}"
            )


def _initial_state(start: _Start, points: FloatArray) -> tuple[BoolArray, list[FloatArray]]:
    """The land; then thickness, concentration and the further tracers."""
    inputs = start.inputs
    height = "floe_thickness" if (is_of_floes := inputs.thickness is None) else "thickness"
    mask, land = _land_mask(start, points), np.zeros(len(points), bool)
    if mask is not None:
        land = nearest(mask, points) != 0

    def read(name: str, needed: BoolArray, *, gaps_are_land: bool) -> FloatArray:
        (source, raster), cells = start.read(name), np.flatnonzero(needed)
        source.require_cover(raster, points[cells])
        if mask is not None and mask.frame.identity == raster.frame.identity:
            raster = replace(raster, values=np.where(mask.values != 0, np.nan, raster.values))
        if gaps_are_land:
            land[cells] = np.isnan(nearest(raster, points[cells]))
            cells = cells[~land[cells]]
        source.require_values(raster, points[cells])
        result, raster = (
            np.zeros(len(points)),
            source.plausible(raster).averaged(start.area.spacing),
        )
        result[cells] = raster.stencil(points[cells]).apply(raster.values).clip(*source.limits)
        return result

    # Products often give no thickness in open water, so it counts only where there is ice.
    has_no_mask = not (inputs.land or inputs.sea)
    concentration = read("concentration", ~land, gaps_are_land=has_no_mask)
    thickness = read(height, concentration > 0, gaps_are_land=has_no_mask)
    if land.all():
        culprit = inputs.origin(inputs.grid_source or "concentration")
        advice = "the initial ice has no values" if has_no_mask else "are land and sea swapped?"
        raise InputError(f"{culprit} leaves no cell of sea: {advice}")
    if is_of_floes:
        thickness *= concentration
    if concentration[~land & (thickness == 0)].sum() > _NOTABLE_LOSS * concentration.sum():
        _log.warning(
            "%s is zero in cells that have ice; they start as open water", inputs.origin(height)
        )
    concentration[thickness == 0] = 0
    tracers = [
        read(f"tracers.{name}", thickness > 0, gaps_are_land=False) for name in inputs.tracers
    ]
    return land, [thickness, concentration, *tracers]


def _land_mask(start: _Start, points: FloatArray) -> Raster | None:
    """A missing value is land, but for a land mask that marks its sea in no other way."""
    inputs = start.inputs
    if not (inputs.land or inputs.sea):
        return None
    source, mask = start.read("land" if inputs.land else "sea")
    if isinstance(mask.frame, Everywhere):
        raise InputError(f"{source.origin} is one number, not a map")
    source.require_cover(mask, points)
    if inputs.sea:
        return mask.changed(lambda values: 1.0 * (np.nan_to_num(values) == 0))
    return mask.changed(lambda v: 1.0 * (v != 0 if np.any(v == 0) else ~np.isnan(v)))
