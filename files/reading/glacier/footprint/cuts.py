"""Where the edge of a footprint cuts through thick grounded ice."""

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.files.reading.glacier.footprint.boundaries import Rim
from cryofem.files.reading.glacier.ice import THICK_ICE, GlacierMaps, face_height
from cryofem.files.reading.inputs import Sea
from cryofem.files.reading.maps import Grid, corners

CUTS = "cuts"

_CELLS_BEYOND = 2  # of the data, in which a margin near the edge is looked for
_MARGIN_THICKNESS = THICK_ICE / 2  # ice that thins to this is coming to its end


def find_cuts(rim: Rim, glacier: GlacierMaps, sea: Sea) -> BoolArray:
    """The facets with a high grounded face, at which the data do not show that the ice ends."""
    is_high = face_height(glacier.maps, rim.ends.reshape(-1, 2), sea) > THICK_ICE
    return np.asarray(is_high.reshape(len(rim.facets), -1).any(axis=1) & _goes_on(rim, glacier))


def is_whole_block(rim: Rim, glacier: GlacierMaps) -> bool:
    """Whether a given outline has no data at all beyond it."""
    thickness = glacier.maps["thickness"]
    if glacier.domain.outline is None:
        return False
    if not isinstance(thickness, Grid):
        return True
    beyond = rim.middles + rim.normals * _cell_size(thickness, rim)[:, None] / 2
    return bool(_is_off(thickness, beyond).all())


def _goes_on(rim: Rim, glacier: GlacierMaps) -> BoolArray:
    """Walk outwards from each facet, until the ice or the data end.

    A traced edge may stray from the data's by its own length. Thick ice that lies further out is
    a tongue too narrow to mesh, whereas beyond a given outline it is what the outline cut off.
    """
    thickness, is_given = glacier.maps["thickness"], glacier.domain.outline is not None
    if not isinstance(thickness, Grid):
        return np.ones(len(rim.facets), dtype=bool)
    cell = _cell_size(thickness, rim)
    reach = _CELLS_BEYOND * cell + (0 if is_given else rim.lengths)
    goes_on, is_walking = np.full(len(cell), is_given), np.ones(len(cell), dtype=bool)
    for step in range(int(np.ceil(2 * (reach / cell).max())) + 1):
        distance = np.minimum(step * cell / 2, reach)
        points = rim.middles + rim.normals * distance[:, None]
        row, column = (
            np.searchsorted((axis[1:] + axis[:-1]) / 2, at)
            for axis, at in ((thickness.y, points[:, 1]), (thickness.x, points[:, 0]))
        )
        is_unknown = glacier.unknown[row, column]
        has_ended = ~is_unknown & (thickness.values[row, column] < _MARGIN_THICKNESS)
        stops = is_walking & (is_unknown | has_ended | _is_off(thickness, points))
        goes_on[stops] = ~has_ended[stops]
        is_walking &= ~stops
    return goes_on


def _cell_size(grid: Grid, rim: Rim) -> FloatArray:
    """Across each facet, in m."""
    return np.asarray(np.abs(rim.normals) @ [np.diff(grid.x).mean(), np.diff(grid.y).mean()])


def _is_off(grid: Grid, points: FloatArray) -> BoolArray:
    low, high = corners(grid)
    return np.asarray(np.any((points < low) | (points > high), axis=1))
