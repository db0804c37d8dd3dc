"""Numbers and functions that a user gives, evaluated on the grid."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import FloatArray, InputError, together
from cryofem.meshes.grids import GridNodes, QuadGrid

type CellValues = ArrayLike | Callable[[FloatArray], ArrayLike]
"""A number, an array with a value for each cell, or a function of ``x`` of shape (2, points)."""

type VectorForcing = Sequence[float] | Callable[[FloatArray, float], Sequence[ArrayLike]]
"""Two components in m/s, or a function of ``x``, of shape (2, points), and the time in s."""


def in_cells(values: CellValues, grid: QuadGrid, reference: FloatArray, name: str) -> FloatArray:
    """At reference points of this rank's cells, shape (rows, columns, points); zero on land."""
    points = grid.points(reference)

    def evaluate() -> FloatArray:
        given = np.asarray(values(points.reshape(-1, 2).T) if callable(values) else values, float)
        expected = (points[..., 0].size,) if callable(values) else grid.shape
        if given.shape not in ((), expected):
            raise InputError(
                f"{name} must be one number or have shape {expected}, not {given.shape}"
            )
        if given.ndim:
            given = (
                given.reshape(points.shape[:3]) if callable(values) else given[grid.rows, :, None]
            )
        result = np.where(grid.is_sea[grid.rows, :, None], given, np.zeros(points.shape[:3]))
        for place in points[~np.isfinite(result)][:1]:
            raise InputError(f"{name} is not finite at {place.tolist()}")
        return result

    return together(grid.comm, evaluate)


def at_nodes(
    forcing: VectorForcing, nodes: GridNodes, time: float, name: str, *, free_only: bool = True
) -> FloatArray:
    """Shape (2, node rows, node columns); with `free_only`, zero on land and on the boundary."""
    points = nodes.points.reshape(2, -1)

    def evaluate() -> FloatArray:
        components = forcing(points, time) if callable(forcing) else forcing
        result = np.zeros_like(points)
        try:
            result[0], result[1] = components
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must have two components, each a number or one a point"
            ) from None
        if free_only:
            result[:, ~nodes.is_free.ravel()] = 0
        if not np.isfinite(result).all():
            place = points[:, ~np.isfinite(result).all(axis=0)][:, 0]
            raise InputError(f"{name} is not finite at {place.tolist()} at {time:g} s")
        return result.reshape(nodes.points.shape)

    values = together(nodes.grid.comm, evaluate)
    nodes.make_periodic(values)
    return values
