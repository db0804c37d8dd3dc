"""The flux of ice across the grounding line."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.forms.elements import columns
from cryofem.meshes.footprints import Cuts
from cryofem.models.land_ice.flow.common import Flow

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # exact for a linear H times a quadratic ū
# On the face of a cut's simplex that is the line, by dimension. Their weights are equal.
_POINTS = {1: np.ones((1, 1)), 2: np.column_stack([_GAUSS, 1 - _GAUSS])}


def grounding_line_flux(flow: Flow, thickness: FloatArray) -> float:
    """∫ H ū · n ds along the zero of the linear footing, in m³/yr, or m²/yr on a flowline.

    ū is the depth mean of the velocity, n points to the floating side, and s is the length on the
    ground. A cliff, beyond which there is no ice, is no part of the line. Collective.
    """
    vertices, nodes, dimension = flow.mesh.nodes(1), flow.space.nodes, flow.mesh.dimension
    own = slice(vertices.partition.cells.owned)
    footing = flow.survey.flotation.footing(thickness)[vertices.cell_nodes[own]]
    cuts = Cuts(footing)
    cells, points = cuts.cells, cuts.to_cell(_POINTS[dimension])
    has_ice = flow.survey.cover(thickness).body.cells[cells]
    flux = 0.0
    if len(cells):
        flat = points.reshape(-1, dimension)
        linear, basis = (
            each.lattice.basis(flat).reshape(*points.shape[:2], -1) for each in (vertices, nodes)
        )
        in_columns = columns(flow.velocity)[nodes.cell_nodes[cells], :, :dimension]
        velocity = basis @ (flow.space.profile.weights @ in_columns)
        depth = linear @ thickness[vertices.cell_nodes[cells], None]
        inverse_edges, rises = (
            vertices.inverse_edges[cells],
            footing[cells, 1:] - footing[cells, :1],
        )
        normal = -np.einsum("cde,ce->cd", inverse_edges, rises)
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        if dimension == 2:
            along = np.diff(cuts.to_cell(np.eye(2)), axis=1) @ np.linalg.inv(inverse_edges)
            normal *= np.linalg.norm(along, axis=2) / vertices.cell_scales[cells, None]
        flux = np.sum((depth * velocity).mean(axis=1) * normal, where=has_ice[:, None])
    return float(flow.comm.allreduce(flux))
