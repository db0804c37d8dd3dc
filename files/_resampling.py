"""From a grid in a file to the part, spacing and projection that a model needs."""

import numpy as np

from cryofem.files._map_grid import Grid
from cryofem.files._projections import Window, is_geographic, transform, transform_window
from cryofem.files._stored_grid import StoredGrid
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError

_CELLS_AT_ONCE = 2**21
_MARGIN = 2  # cells round a window
_FEWEST_BLOCKS = 4
_SAME_PLACE = 1e-5  # of a cell: one projection goes by many descriptions
_MOST_CELLS = 2**28


def resampled(
    stored: StoredGrid, window: Window | None, spacing: float | None, crs: str | None
) -> Grid:
    """`stored` has ascending axes. `window` and `spacing` are in the metres of `crs`."""
    box = stored.extent if window is None else _box_in(stored, window, crs)
    sizes = _cell_sizes(stored, box, crs)
    columns, across = _part(stored.x, box[0], box[2], (spacing or 0) / sizes[0])
    rows, up = _part(stored.y, box[1], box[3], (spacing or 0) / sizes[1])
    grid = _averaged(stored, rows, columns, up, across)
    corners = np.reshape(np.meshgrid(box[::2], box[1::2]), (2, -1)).T
    if np.abs(transform(corners, stored.crs, crs) - corners).max() < _SAME_PLACE * sizes.min():
        return Grid(grid.x, grid.y, grid.values, crs or stored.crs)
    sizes = sizes * [across, up]
    return _reprojected(grid, window, max(sizes.min(), sizes.max() / 3), crs)


def _box_in(stored: StoredGrid, window: Window, crs: str | None) -> Window:
    """The window in the file's coordinates."""
    left, bottom, right, top = transform_window(window, crs, stored.crs)
    x0, y0, x1, y1 = stored.extent
    if is_geographic(stored.crs):
        width = right - left + 360 * (right < left)
        left += 360 * np.round(((x0 + x1) / 2 - left - width / 2) / 360)
        right = left + width
        if x1 - x0 + width > 350 and (left < x0 or right > x1):
            left, right = x0, x1
    dx, dy = np.diff(stored.x).max() / 2, np.diff(stored.y).max() / 2
    if not (left <= x1 + dx and right >= x0 - dx and bottom <= y1 + dy and top >= y0 - dy):
        raise InputError(
            f"it does not cover the area needed: its grid spans x = {x0:.7g} to {x1:.7g} and "
            f"y = {y0:.7g} to {y1:.7g}, and the area x = {left:.7g} to {right:.7g} and "
            f"y = {bottom:.7g} to {top:.7g}. Do they have the same projection and units? Are its "
            "coordinates in km? State crs or coordinate_units, for this file or the area's"
        )
    return max(left, x0), max(bottom, y0), min(right, x1), min(top, y1)


def _cell_sizes(stored: StoredGrid, box: Window, crs: str | None) -> FloatArray:
    """Along the file's axes, in the middle of the box, in m."""
    steps = np.diag([np.diff(stored.x).mean(), np.diff(stored.y).mean()]) / 2
    middle = np.reshape(box, (2, 2)).mean(axis=0)
    ahead, behind = (transform(middle + sign * steps, stored.crs, crs) for sign in (1, -1))
    sizes = np.linalg.norm(ahead - behind, axis=1)
    if not np.all(sizes > 0):
        raise InputError(f"its coordinates are no place in its projection, {stored.crs}; state crs")
    return np.asarray(sizes)


def _part(axis: FloatArray, low: float, high: float, ratio: float) -> tuple[slice, int]:
    """Whole blocks that cover an interval, and the cells in each."""
    block = max(1, min(int(ratio * (1 + 1e-6)), len(axis) // _FEWEST_BLOCKS))
    start = max(0, int(np.searchsorted(axis, low)) // block - _MARGIN) * block
    stop = (int(np.searchsorted(axis, high)) // block + 1 + _MARGIN) * block
    return slice(start, min(stop, len(axis))), block


def _averaged(stored: StoredGrid, rows: slice, columns: slice, up: int, across: int) -> Grid:
    """The means of the values in blocks of cells, read a strip at a time."""
    x, y = _block_means(stored.x[columns], across), _block_means(stored.y[rows], up)
    if len(x) * len(y) > _MOST_CELLS:
        raise InputError(
            f"its {len(y)} by {len(x)} cells are too many to hold; choose an area, or a coarser "
            "resolution"
        )
    height = up * max(1, _CELLS_AT_ONCE // (up * (columns.stop - columns.start)))
    values = np.empty((len(y), len(x)))
    for start in range(rows.start, rows.stop, height):
        strip = stored.read(slice(start, min(start + height, rows.stop)), columns)
        if up * across > 1:
            known = ~np.isnan(strip)
            total, count = (_block_sums(v, up, across) for v in (np.where(known, strip, 0), known))
            strip = total / np.where(count > 0, count, np.nan)
        values[(start - rows.start) // up :][: len(strip)] = strip
    return Grid(x, y, values, stored.crs)


def _block_sums(values: np.ndarray, up: int, across: int) -> FloatArray:
    rows = np.add.reduceat(values, np.arange(0, values.shape[1], across), axis=1, dtype=float)
    return np.add.reduceat(rows, np.arange(0, len(rows), up), axis=0)


def _block_means(axis: FloatArray, block: int) -> FloatArray:
    starts = np.arange(0, len(axis), block)
    return np.add.reduceat(axis, starts) / np.diff(starts, append=len(axis))


def _reprojected(grid: Grid, window: Window | None, size: float, crs: str | None) -> Grid:
    """Bilinearly, on square cells."""
    if is_geographic(grid.crs) and 0 < grid.x[0] + 360 - grid.x[-1] < 1.5 * np.diff(grid.x).max():
        closed = np.hstack([grid.values, grid.values[:, :1]])
        grid = Grid(np.append(grid.x, grid.x[0] + 360), grid.y, closed, grid.crs)
    box = window or transform_window((grid.x[0], grid.y[0], grid.x[-1], grid.y[-1]), grid.crs, crs)
    low, high = np.reshape(box, (2, 2)) / size
    if not np.prod(high - low) < _MOST_CELLS:
        raise InputError(f"it is too large to turn into {crs} whole; choose an area")
    x, y = (
        size * np.arange(np.floor(a) - 1, np.ceil(b) + 2) for a, b in zip(low, high, strict=True)
    )
    values, is_inside = np.empty((len(y), len(x))), np.empty((len(y), len(x)), dtype=bool)
    for row, north in enumerate(y):
        points = transform(np.column_stack([x, np.full_like(x, north)]), crs, grid.crs)
        if is_geographic(grid.crs):
            points[:, 0] = grid.x[0] + (points[:, 0] - grid.x[0]) % 360
        values[row] = grid.sample(points)
        within = (points >= [grid.x[0], grid.y[0]]) & (points <= [grid.x[-1], grid.y[-1]])
        is_inside[row] = within.all(axis=1)
    rows, columns = (np.flatnonzero(is_inside.any(axis=k)) for k in (1, 0))
    if min(len(rows), len(columns)) < 2:
        raise InputError(f"it does not cover the area needed, once it is turned into {crs}")
    part = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    return Grid(x[part[1]], y[part[0]], values[part], crs)
