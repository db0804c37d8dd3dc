"""Where the data of a user's glacier end: the thickness up to there, and a buffer within them."""

from dataclasses import replace
from itertools import product

import numpy as np

from cryofem.base import BoolArray
from cryofem.files.reading.glacier.area import Domain, far_from_values, grid_points
from cryofem.files.reading.inputs import GlacierInputs
from cryofem.files.reading.maps import Grid, Map, missing_as, patched, reaches, sample
from cryofem.files.reading.text import blaming

THICK_ICE = 100.0  # m

_MARK = 1e12  # m; lifts the mean of any block of cells that holds it above every elevation
_ABOVE_ANY_ELEVATION = 1e5  # m
_ROUND_OFF = 1e-3  # of a cell


def elevation_gaps(grid: Grid, name: str, inputs: GlacierInputs, domain: Domain) -> BoolArray:
    """The cells of `grid` in which this input is missing, if only in part."""
    with blaming(inputs.called(name)):
        marked = domain.read(getattr(inputs, name), "m", screen=missing_as(_MARK))
    if not isinstance(marked, Grid):
        return np.zeros(grid.values.shape, dtype=bool)
    points = grid_points(grid)
    gaps = ~reaches(marked, points)
    if (is_marked := ~(marked.values < _ABOVE_ANY_ELEVATION)).any():
        gaps |= sample(replace(marked, values=is_marked.astype(float)), points) > _ROUND_OFF
    return gaps.reshape(grid.values.shape)


def continued(thickness: Map, measured: Grid, gaps: BoolArray, domain: Domain) -> Map:
    """The thickness, with no false taper where thick ice meets the end of the data.

    Args:
        thickness: In which what is missing has counted as no ice.
        measured: The same from the values that are present, and NaN where there is none.
        gaps: Where the elevations are missing, so that nothing is known of the ice.
        domain: Its outline may reach beyond the data.
    """
    from scipy.ndimage import maximum_filter

    if not (isinstance(thickness, Grid) and gaps.any()):
        return thickness
    is_void = gaps & np.isnan(measured.values)
    known = np.where(gaps, measured.values, thickness.values)
    nearest = replace(thickness, values=known).filled().values
    # Ice is not made up for a mesh that reaches far beyond the data.
    is_far_out = far_from_values(~is_void) & _meshed_anyway(thickness, domain)
    is_continued = gaps & (nearest > THICK_ICE) & ~maximum_filter(is_far_out, size=5)
    return patched(thickness, is_continued, nearest)


def _meshed_anyway(thickness: Grid, domain: Domain) -> BoolArray:
    """The cells that the mesh covers with or without ice: in an outline, or between patches."""
    import shapely

    if domain.is_flowline:
        ice_so_far = np.cumsum(thickness.values > 0, axis=1)
        return np.asarray((ice_so_far > 0) & (ice_so_far < ice_so_far[:, -1:]))
    if domain.outline is None:
        return np.zeros(thickness.values.shape, dtype=bool)
    return np.asarray(shapely.intersects_xy(domain.outline, *np.meshgrid(thickness.x, thickness.y)))


def lacking(grid: Grid, values: Map) -> BoolArray:
    """The cells of `grid` that have no value of a map, or that touch a wide gap in it."""
    if not isinstance(values, Grid):
        return np.zeros(grid.values.shape, dtype=bool)
    cells = np.isnan(sample(values, grid_points(grid))).reshape(grid.values.shape)
    x, y = grid_points(values, far_from_values(~np.isnan(values.values))).T
    is_within = (x >= grid.x[0]) & (x <= grid.x[-1]) & (y >= grid.y[0]) & (y <= grid.y[-1])
    rows, columns = (
        [np.searchsorted(axis, at[is_within]), np.searchsorted(axis, at[is_within], "right") - 1]
        for axis, at in ((grid.y, y), (grid.x, x))
    )
    for corner in product(rows, columns):
        cells[corner] = True
    return cells


def joined_to(cells: BoolArray, seeds: BoolArray) -> BoolArray:
    """The `cells` from which a path through sides or corners of others leads to one of `seeds`."""
    from scipy.ndimage import label

    labels, _ = label(cells, np.ones((3, 3)))
    return np.isin(labels, labels[cells & seeds])
