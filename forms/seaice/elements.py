"""Discontinuous elements on quadrilaterals, with the modal basis of Richter et al. (2023)."""

from functools import cache

import basix
import basix.ufl
import numpy as np
from numpy.polynomial import Polynomial

from cryofem.base import FloatArray, InputError
from cryofem.forms.elements import gauss, interior_element, vertical_basis
from cryofem.meshes.grids import tensor_grid

__all__ = ["dg_element"]

TRACER_FUNCTIONS = {0: 1, 1: 3, 2: 6}
STABLE_STRESS_FUNCTIONS = {1: 3, 2: 8}

_MODES = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (2, 1), (1, 2), (2, 2)]
_LEGENDRE = [Polynomial([1]), Polynomial([-1 / 2, 1]), Polynomial([1 / 6, -1, 1])]


def gauss_square(points: int) -> tuple[FloatArray, FloatArray]:
    """The rule with this many points each way."""
    axis, weights = gauss(points)
    return tensor_grid(axis), np.outer(weights, weights).ravel()


def modal_basis(functions: int, points: FloatArray, along: int = 0, across: int = 0) -> FloatArray:
    """The first modes, or their derivatives by ξ and η, shape (points, functions)."""
    in_xi, in_eta = (
        [polynomial(points[:, axis]) for polynomial in _legendre_derivatives(order)]
        for axis, order in enumerate((along, across))
    )
    return np.column_stack([in_xi[i] * in_eta[j] for i, j in _MODES[:functions]])


@cache
def _legendre_derivatives(order: int) -> list[np.polynomial.Polynomial]:
    return [polynomial.deriv(order) for polynomial in _LEGENDRE]


def nodal_basis(degree: int, points: FloatArray, along: int = 0, across: int = 0) -> FloatArray:
    """The continuous velocity's basis in the order of `GridNodes`, shape (points, nodes)."""
    in_xi = vertical_basis(degree, points[:, 0])[along]
    in_eta = vertical_basis(degree, points[:, 1])[across]
    return (in_eta[:, :, None] * in_xi[:, None, :]).reshape(len(points), -1)


@cache
def dg_element(functions: int) -> basix.ufl._ElementBase:
    """The space W⁽ˢ⁾ of (14), spanned by the first s = 1, 3, 6 or 8 `functions` of (11).

    With ξ and η measured from the reference square's centre, they are 1, ξ, η, ξ η, ξ² − 1/12,
    η² − 1/12, η (ξ² − 1/12) and ξ (η² − 1/12). The degrees of freedom are their coefficients.
    Tracers take 1, 3 or 6, and the stress takes 3 with cG1 and 8 with cG2, by (22).
    """
    if functions not in (1, 3, 6, 8):
        raise InputError(f"functions must be 1, 3, 6 or 8, not {functions!r}")
    degree = max(max(mode) for mode in _MODES[:functions])
    points, weights = gauss_square(degree + 1)
    values = modal_basis(functions, points).T
    moments = values * weights / (values**2 @ weights)[:, None]
    return interior_element(
        basix.CellType.quadrilateral,
        lambda at: modal_basis(functions, at).T,
        points,
        moments,
        basix.SobolevSpace.L2,
        (int(functions > 3), degree),
    )
