"""A glacier's footprint, graded towards its grounding lines and its fast ice."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI
import contourpy
import numpy as np
import shapely

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.frames import MapSource
from cryofem.files.reading.glacier.area import Region, grid_points
from cryofem.files.reading.glacier.ice import GlacierMaps, base, is_landlocked, observed_at
from cryofem.files.reading.inputs import GlacierInputs
from cryofem.files.reading.maps import Grid, sample
from cryofem.files.reading.shapes import meshable
from cryofem.meshes.footprints import Footprint, traced_patches
from cryofem.meshes.remeshing import UNIT_TRIANGLE_AREA, Focus, graded

_ZONE = 3  # of the finest cells, on each side of a grounding line
_THINNEST = 10.0  # m: where thinner ice meets the sea, there is only a coast
_AGROUND = 0.1  # m above flotation, so that round-off draws no lines on a shelf
_FAST_SHARE = 0.01  # of the observed ice
_SIZE_STEP = 1.1


def graded_footprint(
    glacier: GlacierMaps,
    inputs: GlacierInputs,
    comm: MPI.Comm,
    require_room: Callable[[float], None],
) -> Footprint:
    """With edges from `finest` to `resolution`. Collective, as `require_room` is."""
    finest, called = inputs.finest, inputs.called
    assert finest is not None
    ice = Region("the ice", glacier.maps["thickness"], glacier.domain.outline)
    foci = _fast_ice(glacier, ice, finest, inputs.cell_size)
    lines = _grounding_lines(glacier, inputs, ice)
    if len(lines):
        require_room(shapely.length(lines).sum() / finest / UNIT_TRIANGLE_AREA)
        points = shapely.get_coordinates(shapely.segmentize(lines, finest / 2))
        foci.append(Focus(points, finest, _ZONE * finest))
    if not foci:
        lack = "the ice has no grounding line"
        if inputs.bed is None:
            lack = f"grounding lines need {called('bed')}"
        raise InputError(
            f"there is nothing to grade towards: {lack}, and no map of the observed speed is given"
        )
    require_room(_rim_cells(glacier, finest))
    return graded(_patches(glacier, inputs, finest), foci, inputs.cell_size, comm, require_room)


def _rim_cells(glacier: GlacierMaps, finest: float) -> float:
    """The fewest that the margin can have while it is traced."""
    return float(4 * np.sqrt(glacier.footprint.area) / finest)


def _patches(glacier: GlacierMaps, inputs: GlacierInputs, finest: float) -> list[Any]:
    """With all the detail that the finest cells can follow."""
    outline, mask = glacier.domain.outline, glacier.footprint.mask
    if isinstance(inputs.outline, MapSource) or (inputs.outline and glacier.domain.area.assumed):
        return meshable(outline, finest)
    if outline is not None:
        return list(shapely.get_parts(outline))
    assert isinstance(mask, Grid)
    return traced_patches(mask.x, mask.y, mask.values, finest, glacier.domain.area.window)


def _grounding_lines(glacier: GlacierMaps, inputs: GlacierInputs, ice: Region) -> np.ndarray:
    """Shapely segments, along which the ice is just thick enough to rest on the bed."""
    maps, sea = glacier.maps, inputs.sea
    grids = [m for n in ("thickness", "bed", "surface") if isinstance(m := maps.get(n), Grid)]
    if inputs.bed is None or not grids:
        return np.empty(0)
    grid = min(grids, key=lambda grid: np.diff(grid.x).mean())
    points = grid_points(grid)
    depth = np.where(is_landlocked(maps, points), -_THINNEST, sea.level - base(maps, points))
    excess = sample(maps["thickness"], points) - depth / sea.draught_ratio
    contours = contourpy.contour_generator(grid.x, grid.y, excess.reshape(grid.values.shape))
    pieces = [np.stack([c[:-1], c[1:]], axis=1) for c in map(np.asarray, contours.lines(_AGROUND))]
    if not pieces:
        return np.empty(0)
    ends = np.concatenate(pieces)
    middles = ends.mean(axis=1)
    is_line = ice.covers(middles) & (sample(maps["thickness"], middles) > _THINNEST)
    return np.asarray(shapely.linestrings(ends[is_line]))


def _fast_ice(glacier: GlacierMaps, ice: Region, finest: float, coarsest: float) -> list[Focus]:
    """1/size rises in proportion to the speed, until that of the fastest hundredth of the ice."""
    if not isinstance(glacier.speed, Grid):
        return []
    points: FloatArray = grid_points(glacier.speed)
    points = points[ice.covers(points)]
    speed = observed_at(glacier.speed, points)
    points, speed = points[speed > 0], speed[speed > 0]
    if not len(speed):
        return []
    share = np.minimum(speed / np.quantile(speed, 1 - _FAST_SHARE), 1)
    sizes = 1 / (share / finest + (1 - share) / coarsest)
    steps = np.round(np.log(sizes / finest) / np.log(_SIZE_STEP))
    reach = np.hypot(np.diff(glacier.speed.x).max(), np.diff(glacier.speed.y).max()) / 2
    return [
        Focus(points[steps == step], size, reach)
        for step in np.unique(steps)
        if (size := finest * _SIZE_STEP**step) < coarsest
    ]
