"""The totals of an ice sheet that has floating ice."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.models.land_ice.flow.common import Flow
from cryofem.models.land_ice.geometry import corner_weights
from cryofem.models.land_ice.sheet.line_flux import grounding_line_flux

LINE_FLUX = "grounding_line_flux_Gt_per_yr"


def marine_totals(flow: Flow, thickness: FloatArray) -> dict[str, float]:
    """On the ground, and on a flowline per km of width. Collective."""
    vertices, flotation = flow.mesh.nodes(1), flow.survey.flotation
    own = slice(vertices.partition.cells.owned)
    corners, sizes = vertices.cell_nodes[own], vertices.true_cell_sizes[own]
    height = flotation.height_above(thickness)[corners]
    above = np.sum(corner_weights(height) * height, axis=1)
    floating = 1 - flotation.grounded_fractions(thickness)[own]
    floating *= flow.survey.cover(thickness).ice_share[corners].mean(axis=1)
    volume, area = flow.comm.allreduce(np.array([above @ sizes, floating @ sizes]))
    width = 1e3 ** (2 - flow.mesh.dimension)
    gigatonnes = width * flow.ice.constants.ice_density / 1e12
    return {
        "floating_area_km2": float(width * area / 1e6),
        "mass_above_flotation_Gt": float(gigatonnes * volume),
        LINE_FLUX: gigatonnes * grounding_line_flux(flow, thickness),
    }
