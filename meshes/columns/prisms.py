"""The DOLFINx mesh of a partition's columns.

Cell ``column * layers + layer`` stands on local footprint cell ``column``. The topology has
periodic vertices identified, and every cell has geometry nodes of its own, so that a cell at the
periodic seam keeps its true shape.
"""

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from cryofem.base import FloatArray, IntArray
from cryofem.meshes.columns.nodes import Nodes

EXTRUDED_CELL_TYPES = {1: basix.CellType.quadrilateral, 2: basix.CellType.prism}


def adjacency(rows: IntArray) -> dolfinx.cpp.graph.AdjacencyList_int32:
    offsets = np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1]
    return dolfinx.cpp.graph.AdjacencyList_int32(rows.astype(np.int32).ravel(), offsets)


class Prisms:
    """The DOLFINx mesh `domain`, and the placing of its nodes between a base and a surface."""

    def __init__(
        self, vertices: Nodes, nodes: Nodes, interfaces: FloatArray, tilt: FloatArray
    ) -> None:
        layers, lattice = len(interfaces) - 1, nodes.lattice
        self.domain = _create_mesh(vertices, layers, nodes.degree)
        reference = self.domain.ufl_domain().ufl_coordinate_element().basix_element.points
        is_above = lattice.basis(np.ascontiguousarray(reference[:, :-1])).round().T[:, None]
        sigma = interfaces[:-1, None] + np.outer(np.diff(interfaces), reference[:, -1])
        weights = np.vstack([is_above * (1 - sigma), is_above * sigma])
        self._weights = weights.reshape(len(weights), -1)
        self._ends = np.hstack([nodes.cell_nodes, nodes.cell_nodes + nodes.size]).astype(np.intp)

        points = lattice.points[lattice.cell_points[nodes.partition.cell_ids]]
        self._plane = np.tile(points @ tilt, 2) @ self._weights if tilt.any() else 0.0
        x = self.domain.geometry.x.reshape(len(points), sigma.size, 3)
        below = np.tile(is_above.argmax(axis=0)[0], layers)
        x[..., : nodes.dimension] = points[:, below]
        self._elevations = x[..., nodes.dimension]

    def place(self, base: FloatArray, surface: FloatArray) -> None:
        """From elevations above the tilted plane at the geometry's nodes."""
        self._elevations[:] = self.between(base, surface) + self._plane

    def between(self, base: FloatArray, surface: FloatArray) -> FloatArray:
        """A value for each of its nodes, linear along the columns."""
        return np.concatenate([base, surface]).take(self._ends) @ self._weights


def _create_mesh(vertices: Nodes, layers: int, geometry_degree: int) -> dolfinx.mesh.Mesh:
    """Quadrilaterals or prisms whose coordinates are still to be filled in."""
    partition, dimension = vertices.partition, vertices.dimension
    cell_type = EXTRUDED_CELL_TYPES[dimension]
    layer = np.arange(layers)
    lower = vertices.cell_nodes[:, None, :] * (layers + 1) + layer[None, :, None]
    cell_vertices = np.concatenate([lower, lower + 1], axis=2).reshape(-1, 2 * (dimension + 1))
    cell_ids = (partition.cell_ids[:, None] * layers + layer).ravel().astype(np.int64)
    topology = dolfinx.cpp.mesh.Topology(
        dolfinx.mesh.to_type(cell_type.name),
        vertices.distribution.index_map(layers + 1),
        partition.cells.index_map(layers),
        adjacency(cell_vertices),
        cell_ids,
    )

    element = basix.ufl.element("Lagrange", cell_type, geometry_degree, shape=(dimension + 1,))
    per_cell = element.basix_element.dim
    count = len(cell_ids) * per_cell
    geometry = dolfinx.mesh.create_geometry(
        partition.cells.index_map(layers * per_cell),
        np.arange(count, dtype=np.int32).reshape(-1, per_cell),
        dolfinx.fem.coordinate_element(element.basix_element),
        np.zeros((count, dimension + 1)),
        (cell_ids[:, None] * per_cell + np.arange(per_cell)).ravel(),
    )
    mesh = dolfinx.cpp.mesh.Mesh_float64(partition.comm, topology, geometry._cpp_object)  # noqa: SLF001
    return dolfinx.mesh.Mesh(mesh, ufl.Mesh(element))
