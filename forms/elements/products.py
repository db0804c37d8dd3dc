"""Basix elements that are a horizontal Lagrange element times a vertical one."""

from collections.abc import Callable
from functools import cache

import basix
import basix.ufl
import numpy as np

from cryofem.base import FloatArray
from cryofem.meshes.columns import EXTRUDED_CELL_TYPES, tensor_points
from cryofem.meshes.footprints import CELL_TYPES, lagrange


def vertical_nodes(degree: int) -> FloatArray:
    """Gauss-Lobatto points on [0, 1], from the bottom up."""
    return np.sort(lagrange(basix.CellType.interval, degree).points[:, 0])


def vertical_basis(degree: int, heights: FloatArray) -> FloatArray:
    """The basis on [0, 1] and its first two derivatives, shape (3, heights, functions)."""
    element = lagrange(basix.CellType.interval, degree)
    table = element.tabulate(2, np.array(heights, dtype=float).reshape(-1, 1))[..., 0]
    return np.asarray(table[:, :, np.argsort(element.points[:, 0])])


@cache
def column_element(dimension: int, horizontal: int, vertical: int) -> basix.ufl._ElementBase:
    """P(horizontal) × P(vertical) on a prism, or on a quadrilateral if `dimension` is 1.

    Function ``i * (vertical + 1) + k`` belongs to horizontal node i and the k-th height. Basix
    sees all of them as interior, which keeps that order; the column dofmap joins the cells.
    """
    cell = EXTRUDED_CELL_TYPES[dimension]
    across = lagrange(CELL_TYPES[dimension], horizontal)
    nodes = tensor_points(across.points, vertical_nodes(vertical))

    def basis(points: FloatArray) -> FloatArray:
        flat = across.tabulate(0, np.ascontiguousarray(points[:, :-1]))[0, :, :, 0]
        upright = vertical_basis(vertical, points[:, -1])[0]
        return np.einsum("qi,qk->ikq", flat, upright).reshape(len(nodes), -1)

    degrees = min(horizontal, vertical), max(horizontal, vertical)
    return interior_element(cell, basis, nodes, np.eye(len(nodes)), basix.SobolevSpace.H1, degrees)


def interior_element(
    cell: basix.CellType,
    basis: Callable[[FloatArray], FloatArray],
    points: FloatArray,
    functionals: FloatArray,
    continuity: basix.SobolevSpace,
    degrees: tuple[int, int],
) -> basix.ufl._ElementBase:
    """An element whose degrees of freedom all belong to the cell's interior.

    Args:
        cell: Its shape.
        basis: Gives functions that span it, shape (functions, points).
        points: Where the degrees of freedom take values.
        functionals: The weights of those values, shape (functions, points).
        continuity: What UFL is told.
        degrees: Of the greatest Lagrange element within it, and of the least around it.
    """
    places, weights = basix.make_quadrature(cell, 2 * degrees[1])
    orthonormal = basix.tabulate_polynomials(
        basix.PolynomialType.legendre, cell, degrees[1], places
    )
    entities = basix.topology(cell)
    positions = [[points[:0] for _ in row] for row in entities]
    matrices = [[np.zeros((0, 1, 0, 1)) for _ in row] for row in entities]
    positions[-1][0], matrices[-1][0] = points, np.ascontiguousarray(functionals[:, None, :, None])
    return basix.ufl.custom_element(
        cell,
        [],
        (basis(places) * weights) @ orthonormal.T,
        positions,
        matrices,
        0,
        basix.MapType.identity,
        continuity,
        continuity == basix.SobolevSpace.L2,
        *degrees,
    )
