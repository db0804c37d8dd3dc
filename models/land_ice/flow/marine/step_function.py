"""The grounded part of the base, as a factor for integrals over it."""

from functools import reduce
from itertools import combinations_with_replacement

import basix
import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import BoolArray, FloatArray
from cryofem.forms.elements import CellSpace
from cryofem.meshes.columns import ColumnMesh
from cryofem.meshes.footprints import CELL_TYPES, Cuts

SHARP = np.zeros(1)
_CAUTION = 3.0
_FLAT, _IMAGINARY = 0.1, 1e-20  # m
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
        rates: Those of the two functions, which `differentiate` fills.
    """

    def __init__(self, mesh: ColumnMesh, degree: int = 4, *, keeps_centre: bool = False) -> None:
        space, d = CellSpace(mesh, 2), mesh.dimension
        self.function, self.projection = fem.Function(space), fem.Function(space)
        self._corners = mesh.nodes(1).cell_nodes
        shape = len(self._corners), len(space.points)
        self._values = [field.x.array.reshape(shape) for field in (self.function, self.projection)]
        self.rates = [(f.x, np.zeros((*shape, d + 1))) for f in (self.function, self.projection)]
        self._points, self._weights = basix.make_quadrature(CELL_TYPES[d], 2)
        self._filled = np.zeros(shape[0], dtype=np.int8)  # or -1, in a cell that is cut
        legendre = basix.PolynomialType.legendre
        self._at_dofs = basix.tabulate_polynomials(legendre, CELL_TYPES[d], 2, space.points)
        self._from_monomials = np.linalg.solve(_monomials(space.points), self._at_dofs.T)
        points, self._rule = basix.make_quadrature(CELL_TYPES[d], degree)
        at_points = (_monomials(points) @ self._from_monomials).T
        self._to_rule = np.linalg.pinv(self._at_dofs) @ at_points
        self._from_rule, self._linear = np.linalg.pinv(self._to_rule), at_points[: d + 1]
        damping = np.repeat([1, 2 / (d + 3), 2 / ((d + 3) * (d + 4))], [1, d, d * (d + 1) // 2])
        self._smoothing = np.linalg.pinv(self._at_dofs) @ (damping[:, None] * self._at_dofs)
        self._not_negative = self._shifted if keeps_centre else self._smoothed
        self._caution = 0.0 if keeps_centre else _CAUTION
        self._band = self._differentiated = np.zeros(0, dtype=int)
        self._slopes: list[FloatArray] | None = None
        self.is_held, self._field = False, np.zeros(mesh.nodes(1).size)
        self.factor = ufl.max_value(self.function, 0)

    def place(self, values: FloatArray, levels: FloatArray = SHARP) -> None:
        """From the field at the vertices. While it `is_held`, only the `projection` moves.

        With `levels`, a sorted row for each cell, it is the mean of the steps at those values.
        """
        corners, self._field, self._former = values[self._corners], values, self._field
        least, most = reduce(np.minimum, corners.T), reduce(np.maximum, corners.T)
        is_above = least >= np.maximum(levels[..., 0], levels[..., -1]) + _FLAT
        is_below = most < np.minimum(levels[..., 0], levels[..., -1]) - _FLAT
        self.fill(is_above)
        self._band = band = np.flatnonzero(~(is_above | is_below))
        self._given = corners[band], np.broadcast_to(levels, (len(corners), levels.shape[-1]))[band]
        if len(band):
            self._values[1][band], self._filled[band] = (means := self._means(*self._given)), -1
            if not self.is_held:
                self._values[0][band] = self._not_negative(means)

    def differentiate(self, rate: FloatArray) -> None:
        """For this rate of the field that was last placed, at the vertices."""
        band = self._band
        for _, rates in self.rates:
            rates[self._differentiated] = 0
        self._differentiated = band
        if len(band):
            self._slopes = self._slopes or self._by_corners()
            for (_, rates), slopes in [*zip(self.rates, self._slopes, strict=True)][self.is_held :]:
                rates[band] = slopes * rate[self._corners[band]][:, None]

    def release(self) -> None:
        """The `function` follows again, from the next placing."""
        if self.is_held:
            self.is_held, self._filled[:] = False, -1

    def fill(self, cells: BoolArray) -> None:
        """With 1 in these local cells, and 0 in the others."""
        changed = np.flatnonzero(self._filled != cells)
        for values in self._values[self.is_held :]:
            values[changed] = cells[changed, None]
        self._filled[changed], self._band, self._slopes = cells[changed], changed[:0], None

    def _by_corners(self) -> list[FloatArray]:
        """By a complex step, which takes no difference and so is exact (Squire and Trapp 1998).

        Where the last placing swept the cut across much of its cell, the smoothed function gives up
        part of its slope. Newton's method would run away there, as ice that loses its grip thins.
        """
        (corners, levels), count = self._given, self._corners.shape[1]
        nudged = (corners[:, None] + 1j * _IMAGINARY * np.eye(count)).reshape(-1, count)
        means = self._means(nudged, np.repeat(levels, count, axis=0))
        slopes = [
            values.imag.reshape(len(corners), count, -1).swapaxes(1, 2) / _IMAGINARY
            for values in (self._not_negative(means), means)
        ]
        moved = np.abs(corners - self._former[self._corners[self._band]]).max(axis=1)
        span = np.ptp(corners, axis=1) + _FLAT
        slopes[0] /= 1 + (self._caution * moved / span)[:, None, None] ** 2
        return slopes

    def _means(self, corners: FloatArray, levels: FloatArray) -> FloatArray:
        """The projection's values in cells with these."""
        count = levels.shape[1]
        heights = (corners[:, None] - levels[:, :, None]).reshape(-1, corners.shape[1])
        cuts = Cuts(heights)
        steps = np.repeat(cuts.background[:, None], len(self._at_dofs), axis=1).astype(
            corners.dtype
        )
        moments = self._weights @ _monomials(cuts.to_cell(self._points))
        steps[cuts.cells] += (
            cuts.signed_shares[:, None] * moments @ (self._from_monomials @ self._at_dofs)
        )
        if (spans := corners.max(axis=1) - corners.min(axis=1)).min() < _FLAT:
            ramps = np.clip(0.5 + heights.mean(axis=1, keepdims=True) / _FLAT, 0, 1)
            steps = ramps + np.minimum(spans / _FLAT, 1).repeat(count)[:, None] * (steps - ramps)
        return np.asarray(steps.reshape(len(corners), count, -1).mean(axis=1))

    def _smoothed(self, values: FloatArray) -> FloatArray:
        smooth = values @ self._smoothing
        dips = np.maximum(-values @ self._to_rule, 0)
        shares = dips / (dips + np.maximum(smooth @ self._to_rule, 0) + 1e-300)
        return np.asarray(values + shares.max(axis=-1, keepdims=True) * (smooth - values))

    def _shifted(self, values: FloatArray) -> FloatArray:
        """The result is max(values + a linear function, 0); Newton's method finds that."""
        given, linear, weighted = values @ self._to_rule, self._linear, self._linear * self._rule
        dips = given.real.min(axis=-1) < 0
        given, slack = given[dips], _SLACK * np.diag(np.arange(len(linear)) > 0)
        wanted, active = given @ weighted.T, given.real > 0
        for _ in range(len(self._rule) + 1):
            matrix = (
                (weighted * active[:, None]) @ linear.T + slack + _SLACK**3 * np.eye(len(slack))
            )
            lacking = wanted - (given * active) @ weighted.T
            shifted = given + np.linalg.solve(matrix, lacking[..., None])[..., 0] @ linear
            if np.array_equal(shifted.real > 0, active):
                break
            active = shifted.real > 0
        result = values.copy()
        kept = np.maximum(shifted, 0)
        kept *= (given @ self._rule / (kept @ self._rule + 1e-300)).clip(0)[:, None]
        result[dips] += (kept - given) @ self._from_rule
        return result


def _monomials(points: FloatArray) -> FloatArray:
    """Of up to the second degree, in place of the last axis."""
    linear = [np.ones_like(points[..., 0]), *np.moveaxis(points, -1, 0)]
    return np.stack([a * b for a, b in combinations_with_replacement(linear, 2)], axis=-1)
