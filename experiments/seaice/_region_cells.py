"""The cells of a user's sea ice: where they lie, which are land, and the ice at the start."""

import logging
from dataclasses import dataclass

from mpi4py import MPI
import numpy as np

from cryofem.experiments._maps import blaming
from cryofem.experiments.seaice._region_maps import Source, nearest
from cryofem.experiments.seaice._region_settings import Inputs, RegionSettings
from cryofem.experiments.seaice._running import require_grid_memory
from cryofem.files._rasters import Raster
from cryofem.meshes._arrays import BoolArray, FloatArray
from cryofem.meshes._errors import InputError
from cryofem.meshes._parallel import on_root
from cryofem.meshes._quad_grid import SeaIceGrid
from cryofem.meshes._shapes import cell_count

_log = logging.getLogger("cryofem")
_MISMATCH = 0.05  # of a cell's side, between periodic sides
_NOTABLE_LOSS = 1e-3  # of the ice-covered area


@dataclass(frozen=True)
class Cells:
    """The same on every rank.

    Attributes:
        sea: The centres of the sea's cells, as rows of x and y.
        tracers: Arrays over the cells, as `thickness` and `concentration` are.
    """

    grid: SeaIceGrid
    sea: FloatArray
    thickness: FloatArray
    concentration: FloatArray
    tracers: dict[str, FloatArray]


def read_cells(settings: RegionSettings, comm: MPI.Comm) -> Cells:
    inputs = settings.inputs
    origin, (x, y), centres = _layout(settings, comm)
    points, shape = centres.reshape(-1, 2), centres.shape[:2]
    land, fields = on_root(comm, lambda: _initial_state(inputs, points))
    with blaming(origin):
        grid = SeaIceGrid(
            x, y, land=land.reshape(shape), periodic=settings.mesh.periodic, comm=comm
        )
    _require_matching_sides(grid, origin)
    thickness, concentration, *tracers = (values.reshape(shape) for values in fields)
    named = dict(zip(inputs.tracers, tracers, strict=True))
    return Cells(grid, points[~land], thickness, concentration, named)


def _layout(
    settings: RegionSettings, comm: MPI.Comm
) -> tuple[str, tuple[FloatArray, FloatArray], FloatArray]:
    """What to blame for the grid, its corners, and the points at which its cells take values."""
    mesh, name = settings.mesh, settings.inputs.grid_source
    if mesh.x and mesh.y and mesh.resolution:
        sides = [(high - low) / mesh.resolution for low, high in (mesh.x, mesh.y)]
        require_grid_memory(comm, max(sides[0], 1) * max(sides[1], 1), "raise mesh.resolution")
        x, y = (
            np.linspace(low, high, cell_count(high - low, mesh.resolution) + 1)
            for low, high in (mesh.x, mesh.y)
        )
        centres = np.meshgrid((x[:-1] + x[1:]) / 2, (y[:-1] + y[1:]) / 2)
        return "mesh", (x, y), np.stack(centres, axis=-1)
    assert name
    origin = settings.inputs.origin(name)
    raster = on_root(comm, lambda: _read_map(Source(settings.inputs, name)))
    require_grid_memory(comm, raster.values.size, "give mesh.x, mesh.y and a mesh.resolution")
    return f"the cells of {origin}", raster.corners(), raster.centres()


def _read_map(source: Source) -> Raster:
    raster = source.read_only_record()
    if not isinstance(raster, Raster):
        raise InputError(f"{source.origin} is one number, not a map")
    return raster


def _require_matching_sides(grid: SeaIceGrid, origin: str) -> None:
    for name, is_periodic, corners in (
        ("x", grid._periodic_x, grid._corners.swapaxes(0, 1)),
        ("y", grid._periodic_y, grid._corners),
    ):
        first, last = np.diff(corners[[0, -1]], axis=1)
        if is_periodic and np.any(np.hypot(*(last - first).T) > _MISMATCH * np.hypot(*first.T)):
            raise InputError(f"mesh.periodic: {origin} have different shapes at the ends of {name}")


def _initial_state(inputs: Inputs, points: FloatArray) -> tuple[BoolArray, list[FloatArray]]:
    """The land; then thickness, concentration and the further tracers."""
    is_of_floes = inputs.thickness is None
    cover = Source(inputs, "concentration")
    height = Source(inputs, "floe_thickness" if is_of_floes else "thickness")
    land = _masked(inputs, points)

    def read(source: Source, needed: BoolArray, *, gaps_are_land: bool) -> FloatArray:
        values, cells = source.read_only_record(), np.flatnonzero(needed)
        located = source.locate(values, points[cells])
        if gaps_are_land and isinstance(values, Raster):
            land[cells] = np.isnan(nearest(values, located))
            cells, located = cells[~land[cells]], located[~land[cells]]
        source.require_values(values, located)
        result = np.zeros(len(points))
        result[cells] = source.at(values, located)
        return result

    # Products often give no thickness in open water, so it counts only where there is ice.
    has_no_mask = not (inputs.land or inputs.sea)
    concentration = read(cover, ~land, gaps_are_land=has_no_mask)
    thickness = read(height, concentration > 0, gaps_are_land=has_no_mask)
    if land.all():
        culprit = inputs.origin(inputs.grid_source or "concentration")
        advice = "the initial ice has no values" if has_no_mask else "are land and sea swapped?"
        raise InputError(f"{culprit} leaves no cell of sea: {advice}")
    if is_of_floes:
        thickness *= concentration
    if concentration[~land & (thickness == 0)].sum() > _NOTABLE_LOSS * concentration.sum():
        _log.warning("%s is zero in cells that have ice; they start as open water", height.origin)
    concentration[thickness == 0] = 0
    tracers = [
        read(Source(inputs, f"tracers.{name}"), thickness > 0, gaps_are_land=False)
        for name in inputs.tracers
    ]
    return land, [thickness, concentration, *tracers]


def _masked(inputs: Inputs, points: FloatArray) -> BoolArray:
    """A missing value is land, but for a land mask that marks its sea in no other way."""
    if not (inputs.land or inputs.sea):
        return np.zeros(len(points), bool)
    source = Source(inputs, "land" if inputs.land else "sea")
    mask = _read_map(source)
    values = nearest(mask, source.locate(mask, points))
    if inputs.sea:
        return np.asarray(np.nan_to_num(values) == 0)
    return np.asarray(values != 0 if np.any(mask.values == 0) else ~np.isnan(values))
