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

from cryofem.meshes._arrays import IntArray
from cryofem.meshes._nodes import Nodes

EXTRUDED_CELL_TYPES = {1: basix.CellType.quadrilateral, 2: basix.CellType.prism}


def adjacency(rows: IntArray) -> dolfinx.cpp.graph.AdjacencyList_int32:
    offsets = np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1]
    return dolfinx.cpp.graph.AdjacencyList_int32(rows.astype(np.int32).ravel(), offsets)


def create_prisms(vertices: Nodes, layers: int, geometry_degree: int) -> dolfinx.mesh.Mesh:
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
    mesh = dolfinx.cpp.mesh.Mesh_float64(partition.comm, topology, geometry._cpp_object)
    return dolfinx.mesh.Mesh(mesh, ufl.Mesh(element))
