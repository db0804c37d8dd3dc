"""Operations along columns on nodal arrays of shape (nodes, levels, ...)."""

import basix
import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.forms._elements import vertical_basis, vertical_nodes
from cryofem.forms._spaces import ColumnSpace, columns
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._measures import tensor_points


def level_interpolation(interfaces: FloatArray, degree: int, sigma: FloatArray) -> FloatArray:
    """The matrix from a column's values, of this vertical degree, to those at `sigma`."""
    layers = len(interfaces) - 1
    layer = np.clip(np.searchsorted(interfaces, sigma, side="right") - 1, 0, layers - 1)
    heights = (sigma - interfaces[layer]) / np.diff(interfaces)[layer]
    matrix = np.zeros((len(sigma), layers * degree + 1))
    levels = layer[:, None] * degree + np.arange(degree + 1)
    np.put_along_axis(matrix, levels, vertical_basis(degree, heights)[0], axis=1)
    return matrix


def level_integration(interfaces: FloatArray, degree: int, sigma: FloatArray) -> FloatArray:
    """The matrix from a column's values to their integrals ∫ dσ from 0 to each of `sigma`."""
    points, weights = basix.make_quadrature(basix.CellType.interval, degree)
    lower = interfaces[:-1, None]
    lengths = np.clip(sigma, lower, interfaces[1:, None]) - lower
    positions = lower[..., None] + lengths[..., None] * points[:, 0]
    values = level_interpolation(interfaces, degree, positions.ravel())
    return np.asarray(
        np.einsum("ls,q,lsqk->sk", lengths, weights, values.reshape(*positions.shape, -1))
    )


def interpolate(field: fem.Function, target: ColumnSpace) -> FloatArray:
    """A field's values at the nodes and levels of another space."""
    source = field.function_space
    matrix = level_interpolation(source.extruded._interfaces, source.vertical_degree, target.sigma)
    return np.asarray(matrix @ target.nodes.interpolate(source.nodes, columns(field)))


def vertical_velocity(space: ColumnSpace, velocity: FloatArray) -> FloatArray:
    """W = u · ∇z − div(H ∫ u dσ) along each level, for an impenetrable bed."""
    mesh, nodes = space.extruded, space.nodes
    elevation = mesh._elevation(nodes, space.sigma)
    thickness = elevation[:, -1] - elevation[:, 0]
    integration = level_integration(mesh._interfaces, space.vertical_degree, space.sigma)
    flux = thickness[:, None, None] * (integration @ velocity)
    along_level = np.sum(velocity * (nodes.gradient(elevation) + mesh._tilt), axis=2)
    return np.asarray(along_level - np.einsum("nldd->nl", nodes.gradient(flux)))


def basal_values(expression: Expr, space: ColumnSpace) -> FloatArray:
    """An expression at the base of each column, averaged over the cells around it."""
    mesh = space.extruded
    points = tensor_points(space.nodes.lattice.element.points, vertical_nodes(1)[:1])
    cells = np.arange(mesh._partition.cells.size, dtype=np.int32) * mesh.layers
    compiled = fem.Expression(expression, points, jit_options={"timeout": 600})
    return space.nodes.average(compiled.eval(mesh.domain, cells))
