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
    # `replace` forgets these, as other values must.
    _origin: Origin | None = field(default=None, init=False, repr=False)
    _patches: BoolArray | None = field(default=None, init=False, repr=False)
    _is_from_a_file: bool = field(default=False, init=False, repr=False)

    def __call__(self, x: FloatArray) -> FloatArray:
        return self.sample(x[:2].T)

    def sample(self, points: FloatArray) -> FloatArray:
        """Interpolate bilinearly at rows of x and y (m), from the neighbours that have a value.

        The result is NaN where none has, and outside the grid. One from a file reaches to the edges
        of its outer cells. Rows of x alone lie at y = 0.
        """
        edges = None if self._is_from_a_file else (self.x[0], self.y[0], self.x[-1], self.y[-1])
        return self._sample(points, np.nan, edges)

    def filled(self) -> "Grid":
        """A grid in which each missing value is replaced by the nearest that is present."""
        return self._with(values=nearest_filled(self.values))

    def _sample(
        self, points: FloatArray, beyond: float | None, edges: Window | None = None
    ) -> FloatArray:
        """With None `beyond` the cells, the values at their edge continue."""
        points = np.pad(np.asarray(points, float), [(0, 0), (0, max(2 - points.shape[1], 0))])[
            :, :2
        ]
        stencil = Rectangular(self.x, self.y, None, edges)._stencil(points, None)
        values = stencil.apply(self.values)
        if self._origin is not None:
            exact = self._origin.at(points)
            is_own = np.isnan(exact) & (beyond is None or not np.isnan(self.values).any())
            if self._patches is not None:
                is_own |= stencil.apply(self._patches.astype(float)) > 0
            values = np.where(is_own, values, exact)
        return values if beyond is None else np.where(stencil.is_inside, values, beyond)

    def _from(self, origin: Origin | None) -> "Grid":
        return self._with(_origin=origin, _is_from_a_file=True)

    def _with(self, **changes: object) -> "Grid":
        grid = copy.copy(self)
        grid.__dict__.update(changes)
        return grid

    def _changed(self, change: Change) -> "Grid":
        """Value by value."""
        origin = self._origin and self._origin.changed(change)
        return self._with(values=change(self.values), _origin=origin)

    def _patched(self, cells: BoolArray, values: FloatArray) -> "Grid":
        """With these `values` in some cells."""
        grid = self._with(values=np.where(cells, values, self.values))
        if self._origin is None:
            return grid
        rows, columns = np.nonzero(cells & (values != self.values))
        patches = (
            np.zeros(cells.shape, dtype=bool) if self._patches is None else self._patches.copy()
        )
        within = self._origin.at(np.column_stack([self.x[columns], self.y[rows]]))
        patches[rows, columns] = ~np.isnan(within) | np.isnan(self.values[rows, columns])
        return grid._with(_patches=patches)
