"""The grounded part of the base, as a factor for integrals over it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

import basix
import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import BoolArray, FloatArray
from cryofem.meshes.columns import ColumnMesh
from cryofem.meshes.footprints import CELL_TYPES, Cuts

SHARP = np.zeros(1)
_FLAT = 0.1  # m
_SLACK = 1e-3  # in the centre, which may lie beyond the outermost points


class StepFunction:
    """1 where a linear map field is not negative, and 0 elsewhere.

    In a cell that the field's zero cuts, `projection` is that of the step onto quadratics, from
    a quadrature split at the cut. Any rule of degree 4 then integrates a quadratic over the part
    exactly, and the integral moves smoothly with the cut. Where the field is nearly flat, the least
    change would sweep the cut across the cell, so the step gives way to a ramp of width `_FLAT`.

    The projection dips below zero, where friction would drive the ice. `function` has the same
    mean, and is not negative at any point of the rule of this `degree`. It is drawn towards its
    Bernstein-Durrmeyer smoothing, so that a small patch still holds the ice at all those points.
    With `keeps_centre` it is the nearest with the same centre, as far as the points allow: a line
    that the mesh nearly resolves would stick if its friction were spread seaward.

    Attributes:
        factor: That function as UFL, with zero for any dip between those points.
    """

    def __init__(self, mesh: ColumnMesh, degree: int = 4, *, keeps_centre: bool = False) -> None:
        space = fem.functionspace(mesh.domain, ("DG", 2))
        self.function, self.projection = fem.Function(space), fem.Function(space)
        self._dofs = space.dofmap.list.reshape(-1, mesh.layers, space.element.space_dimension)
        self._corners = mesh.nodes(1).cell_nodes
        self._cell = CELL_TYPES[mesh.dimension]
        self._points, self._weights = basix.make_quadrature(self._cell, 2)
        self._filled = np.zeros(len(self._dofs), dtype=np.int8)  # or -1, in a cell that is cut
        self._at_dofs = self._orthonormal(space.element.interpolation_points[:, :-1])
        points, self._rule = basix.make_quadrature(self._cell, degree)
        self._to_rule = np.linalg.pinv(self._at_dofs) @ self._orthonormal(points)
        self._from_rule = np.linalg.pinv(self._to_rule)
        self._linear = self._orthonormal(points)[: mesh.dimension + 1]
        d = mesh.dimension
        damping = np.repeat([1, 2 / (d + 3), 2 / ((d + 3) * (d + 4))], [1, d, d * (d + 1) // 2])
        self._smoothing = np.linalg.pinv(self._at_dofs) @ (damping[:, None] * self._at_dofs)
        self._keeps_centre, self._is_held = keeps_centre, False
        self.factor = ufl.max_value(self.function, 0)

    def place(self, values: FloatArray, levels: FloatArray = SHARP) -> None:
        """From the field at the vertices.

        With `levels`, a sorted row for each cell, it is the mean of the steps at those values.
        """
        corners, levels = (
            values[self._corners],
            np.broadcast_to(levels, (len(self._dofs), np.shape(levels)[-1])),
        )
        least, most = reduce(np.minimum, corners.T), reduce(np.maximum, corners.T)
        is_above = least >= np.maximum(levels[:, 0], levels[:, -1]) + _FLAT
        is_below = most < np.minimum(levels[:, 0], levels[:, -1]) - _FLAT
        self.fill(is_above)
        band, count = np.flatnonzero(~(is_above | is_below)), levels.shape[1]
        if len(band) == 0:
            return
        heights = (corners[band, None] - levels[band, :, None]).reshape(-1, corners.shape[1])
        cuts = Cuts(heights)
        steps = np.repeat(1.0 * cuts.background[:, None], self._dofs.shape[2], axis=1)
        if len(cuts.cells):
            points = cuts.to_cell(self._points)
            basis = self._orthonormal(points.reshape(-1, points.shape[2]))
            moments = basis.reshape(-1, *points.shape[:2]) @ self._weights * cuts.signed_shares
            steps[cuts.cells] += moments.T @ self._at_dofs
        if (spans := (most - least)[band]).min() < _FLAT:
            ramps = np.clip(0.5 + heights.mean(axis=1, keepdims=True) / _FLAT, 0, 1)
            steps = ramps + np.minimum(spans / _FLAT, 1).repeat(count)[:, None] * (steps - ramps)
        means = steps.reshape(len(band), count, 1, -1).mean(axis=1)
        self.projection.x.array[self._dofs[band]], self._filled[band] = means, -1
        if not self._is_held:
            not_negative = self._shifted if self._keeps_centre else self._smoothed
            self.function.x.array[self._dofs[band]] = not_negative(means)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Meanwhile only the `projection` moves."""
        self._is_held = True
        try:
            yield
        finally:
            self._is_held, self._filled[:] = False, -1

    def fill(self, cells: BoolArray) -> None:
        """With 1 in these local cells, and 0 in the others."""
        changed = np.flatnonzero(self._filled != cells)
        for field in (self.function, self.projection)[self._is_held :]:
            field.x.array[self._dofs[changed]] = cells[changed, None, None]
        self._filled[changed] = cells[changed]

    def _smoothed(self, values: FloatArray) -> FloatArray:
        smooth = values @ self._smoothing
        dips = np.maximum(-values @ self._to_rule, 0)
        shares = dips / (dips + np.maximum(smooth @ self._to_rule, 0) + 1e-300)
        return np.asarray(values + shares.max(axis=-1, keepdims=True) * (smooth - values))

    def _shifted(self, values: FloatArray) -> FloatArray:
        """The result is max(values + a linear function, 0); Newton's method finds that."""
        given, linear, weighted = values @ self._to_rule, self._linear, self._linear * self._rule
        dips = given.min(axis=-1) < 0
        given, slack = given[dips], _SLACK * np.diag(np.arange(len(linear)) > 0)
        wanted, active = given @ weighted.T, given > 0
        for _ in range(len(self._rule) + 1):
            matrix = (
                (weighted * active[:, None]) @ linear.T + slack + _SLACK**3 * np.eye(len(slack))
            )
            lacking = wanted - (given * active) @ weighted.T
            shifted = given + np.linalg.solve(matrix, lacking[..., None])[..., 0] @ linear
            if np.array_equal(shifted > 0, active):
                break
            active = shifted > 0
        result = values.copy()
        kept = np.maximum(shifted, 0)
        kept *= (given @ self._rule / (kept @ self._rule + 1e-300)).clip(0)[:, None]
        result[dips] += (kept - given) @ self._from_rule
        return result

    def _orthonormal(self, points: FloatArray) -> FloatArray:
        legendre, points = basix.PolynomialType.legendre, np.ascontiguousarray(points)
        return np.asarray(basix.tabulate_polynomials(legendre, self._cell, 2, points))
