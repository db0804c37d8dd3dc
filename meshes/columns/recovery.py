"""A third-order slope of a quadratic map field (polynomial-preserving recovery).

A cubic is fitted around each vertex (Zhang and Naga 2005). The cells' own slopes are only of second
order, which in a condition on the normal velocity would cost quadratic elements half an order.
"""

import itertools

import numpy as np

from cryofem.base import FloatArray
from cryofem.meshes.columns.nodes import Nodes

_RIDGE = 1e-6  # where a patch on the boundary leaves a cubic term open, this sets it to zero


class SlopeRecovery:
    def __init__(self, nodes: Nodes, vertices: Nodes) -> None:
        self._nodes, self._vertices = nodes, vertices
        dimension, lattice = nodes.dimension, nodes.lattice
        powers = np.array([p for p in itertools.product(range(4), repeat=dimension) if sum(p) <= 3])
        points = lattice.points[lattice.cell_points[nodes.partition.cell_ids]]
        scale = (vertices.areas ** (1 / dimension))[vertices.cell_nodes][:, :, None, None]
        offsets = (points[:, None] - points[:, : dimension + 1, None]) / scale

        def monomials(exponents: np.ndarray) -> FloatArray:
            """Shape (cells, corners, cell nodes, monomials)."""
            return np.prod(offsets[..., None, :] ** np.maximum(exponents, 0), axis=-1)

        self._values = monomials(powers)
        normal = vertices.average(np.einsum("cvna,cvnb->cvab", self._values, self._values))
        self._inverse = np.linalg.inv(normal + np.diag(_RIDGE * (powers.sum(axis=1) == 3)))
        shares = vertices.lattice.basis(lattice.element.points).T[:, :, None]
        steps = np.eye(dimension, dtype=int)
        self._slopes = np.stack(
            [monomials(powers - step) * (powers @ step) * shares / scale for step in steps], axis=-1
        )

    def __call__(self, values: FloatArray) -> FloatArray:
        """Shape (nodes, dimension)."""
        in_cells = values[self._nodes.cell_nodes]
        moments = self._vertices.average(np.einsum("cvna,cn->cva", self._values, in_cells))
        cubics = np.einsum("vab,vb->va", self._inverse, moments)[self._vertices.cell_nodes]
        return self._nodes.average(np.einsum("cvnad,cva->cnd", self._slopes, cubics))
