"""Values on a rectangular map grid."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.files.reading.frames import Rectangular, nearest_filled
from cryofem.meshes.projections import Window

type Change = Callable[[FloatArray], FloatArray]


class Origin(Protocol):
    """What a grid's values were interpolated from."""

    def at(self, points: FloatArray) -> FloatArray: ...

    def changed(self, change: Change) -> Self: ...


@dataclass(frozen=True)
class Grid:
    """`values` of shape (len(y), len(x)), NaN where missing, on ascending axes in m.

    It is a function of map coordinates, as meshes and laws take them. `crs` is its projection.
    If its file has another grid, the function still interpolates from that.
    """

    x: FloatArray
    y: FloatArray
    values: FloatArray
    crs: str | None = None

    def __call__(self, x: FloatArray) -> FloatArray:
        return self.sample(x[:2].T)

    def sample(self, points: FloatArray) -> FloatArray:
        """Interpolate bilinearly at rows of x and y (m), from the neighbours that have a value.

        The result is NaN where none has, and outside the grid. One from a file reaches to the edges
        of its outer cells. Rows of x alone lie at y = 0.
        """
        is_from_a_file = isinstance(self, FileGrid) and self.has_outer_cells
        edges = None if is_from_a_file else (self.x[0], self.y[0], self.x[-1], self.y[-1])
        return interpolated(self, points, np.nan, edges)

    def filled(self) -> "Grid":
        """A grid in which each missing value is replaced by the nearest that is present."""
        return _with(self, values=nearest_filled(self.values))


@dataclass(frozen=True)
class FileGrid(Grid):
    """A grid that remembers its file. `replace` forgets that, as other values must.

    Attributes:
        origin: What its values were interpolated from, if not from these same cells.
        patches: The cells whose values hold in place of the origin's.
    """

    origin: Origin | None = field(default=None, init=False, repr=False)
    patches: BoolArray | None = field(default=None, init=False, repr=False)
    has_outer_cells: bool = field(default=False, init=False, repr=False)


@dataclass(frozen=True)
class _Front(Grid):
    """Acts as the grid behind it, but has only the released members."""

    _behind: Grid | None = field(default=None, init=False, repr=False)

    def sample(self, points: FloatArray) -> FloatArray:
        return super().sample(points) if self._behind is None else self._behind.sample(points)

    def filled(self) -> Grid:
        return super().filled() if self._behind is None else for_users(self._behind.filled())


def for_users(grid: Grid) -> Grid:
    return _with(_Front(grid.x, grid.y, grid.values, grid.crs), _behind=grid)


def with_origin(grid: Grid, origin: Origin | None) -> Grid:
    read = FileGrid(grid.x, grid.y, grid.values, grid.crs)
    return _with(read, origin=origin, has_outer_cells=True)


def grid_origin(grid: Grid) -> Origin | None:
    return grid.origin if isinstance(grid, FileGrid) else None


def interpolated(
    grid: Grid, points: FloatArray, beyond: float | None, edges: Window | None = None
) -> FloatArray:
    """With None `beyond` the cells, the values at their edge continue."""
    points = np.asarray(points, float)
    points = np.pad(points, [(0, 0), (0, max(2 - points.shape[1], 0))])[:, :2]
    stencil = Rectangular(grid.x, grid.y, None, edges).new_stencil(points, None)
    values = stencil.apply(grid.values)
    if isinstance(grid, FileGrid) and grid.origin is not None:
        exact = grid.origin.at(points)
        is_own = np.isnan(exact) & (beyond is None or not np.isnan(grid.values).any())
        if grid.patches is not None:
            is_own |= stencil.apply(grid.patches.astype(float)) > 0
        values = np.where(is_own, values, exact)
    return values if beyond is None else np.where(stencil.is_inside, values, beyond)


def changed(grid: Grid, change: Change) -> Grid:
    """Value by value."""
    result, origin = _with(grid, values=change(grid.values)), grid_origin(grid)
    return result if origin is None else _with(result, origin=origin.changed(change))


def patched(grid: Grid, cells: BoolArray, values: FloatArray) -> Grid:
    """With these `values` in some cells."""
    result = _with(grid, values=np.where(cells, values, grid.values))
    if not isinstance(grid, FileGrid) or grid.origin is None:
        return result
    rows, columns = np.nonzero(cells & (values != grid.values))
    patches = np.zeros(cells.shape, dtype=bool) if grid.patches is None else grid.patches.copy()
    within = grid.origin.at(np.column_stack([grid.x[columns], grid.y[rows]]))
    patches[rows, columns] = ~np.isnan(within) | np.isnan(grid.values[rows, columns])
    return _with(result, patches=patches)


def _with(grid: Grid, **changes: object) -> Grid:
    """As `replace`, but it forgets nothing."""
    result = copy.copy(grid)
    result.__dict__.update(changes)
    return result
