"""Basix elements that are a horizontal Lagrange element times a vertical one."""

from functools import cache

import basix
import basix.ufl
import numpy as np

from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._lattice import CELL_TYPES, lagrange
from cryofem.meshes._measures import tensor_points
from cryofem.meshes._prisms import EXTRUDED_CELL_TYPES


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
    degree = max(horizontal, vertical)

    points, weights = basix.make_quadrature(cell, 2 * degree)
    values = np.einsum(
        "qi,qk->ikq",
        across.tabulate(0, np.ascontiguousarray(points[:, :-1]))[0, :, :, 0],
        vertical_basis(vertical, points[:, -1])[0],
    ).reshape(len(nodes), -1)
    orthonormal = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, points)

    entities = basix.topology(cell)
    positions = [[np.zeros((0, dimension + 1)) for _ in row] for row in entities]
    functionals = [[np.zeros((0, 1, 0, 1)) for _ in row] for row in entities]
    positions[-1][0] = nodes
    functionals[-1][0] = np.eye(len(nodes)).reshape(len(nodes), 1, len(nodes), 1)
    return basix.ufl.custom_element(
        cell,
        [],
        (values * weights) @ orthonormal.T,
        positions,
        functionals,
        0,
        basix.MapType.identity,
        basix.SobolevSpace.H1,
        False,
        min(horizontal, vertical),
        degree,
    )
