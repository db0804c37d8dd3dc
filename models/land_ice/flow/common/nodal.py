"""Fields along columns as nodal arrays of shape (nodes, levels, ...)."""

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.forms.elements import ColumnSpace
from cryofem.kernels import jit_options
from cryofem.meshes.columns import Nodes, tensor_points


def resample(values: FloatArray, space: ColumnSpace, nodes: Nodes, sigma: FloatArray) -> FloatArray:
    """Values on the nodes and levels of `space`, at other nodes and levels."""
    matrix = space.profile.interpolation(sigma)
    return np.einsum("sl,nl...->ns...", matrix, nodes.interpolate(space.nodes, values))


def basal_values(expression: Expr, space: ColumnSpace) -> FloatArray:
    """An expression at the base of each column, averaged over the cells around it."""
    mesh = space.extruded
    points = tensor_points(space.nodes.lattice.element.points, np.zeros(1))
    cells = np.arange(mesh.partition.cells.size, dtype=np.int32) * mesh.layers
    compiled = fem.Expression(expression, points, jit_options=jit_options())
    return space.nodes.average(compiled.eval(mesh.domain, cells))
