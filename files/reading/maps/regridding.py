"""From a map's own grid to square cells in a model's projection."""

from dataclasses import replace

import numpy as np

from cryofem.base import InputError
from cryofem.files.reading.frames import MOST_CELLS, Area, Raster, Rectangular
from cryofem.files.reading.maps.map_grid import Grid, with_origin

_FEWEST_CELLS = 32  # across a window, if the spacing allows as many
_CELLS_AT_ONCE = 2**20


def as_grid(raster: Raster, area: Area) -> Grid:
    """Its own cells if they are rectangles in the area's projection."""
    frame, crs = raster.frame, area.crs or raster.frame.crs
    if isinstance(frame, Rectangular) and frame.lies_in(crs):
        return with_origin(Grid(frame.x, frame.y, raster.values, crs), None)
    sizes, box = frame.cell_sizes(area), area.window or frame.window_in(crs)
    size = float(max(sizes.min(), sizes.max() / 3))
    if area.spacing is not None:
        widest = max(box[2] - box[0], box[3] - box[1])
        size = min(size, max(area.spacing, widest / _FEWEST_CELLS))
        size = (
            size
            if frame.has_neighbours
            else float(np.clip(2 * sizes.min(), area.spacing, 2 * area.spacing))
        )
    low, high = np.reshape(box, (2, 2)) / size
    if not np.prod(high - low) < MOST_CELLS:
        raise InputError(f"it is too large to turn into {crs} whole; choose an area")
    x, y = (
        size * np.arange(np.floor(a) - 1, np.ceil(b) + 2) for a, b in zip(low, high, strict=True)
    )
    values, is_inside = np.empty((len(y), len(x))), np.empty((len(y), len(x)), dtype=bool)
    for rows in np.array_split(np.arange(len(y)), 1 + values.size // _CELLS_AT_ONCE):
        stencil = raster.stencil(np.stack(np.meshgrid(x, y[rows]), axis=-1).reshape(-1, 2))
        is_inside[rows] = stencil.is_inside.reshape(-1, len(x))
        values[rows] = stencil.apply(raster.values).reshape(-1, len(x))
    if not is_inside.any():
        raise InputError(f"it does not cover the area needed, once it is turned into {crs}")
    rows, columns = (np.flatnonzero(is_inside.any(axis=k)) for k in (1, 0))
    part = tuple(slice(max(kept[0] - 1, 0), kept[-1] + 2) for kept in (rows, columns))
    grid = Grid(x[part[1]], y[part[0]], np.where(is_inside, values, np.nan)[part], crs)
    return with_origin(grid, replace(raster, crs=crs))
