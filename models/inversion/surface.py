"""How a model's surface velocity follows from its unknowns: all that an inversion knows of it."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray
from cryofem.forms.elements import columns
from cryofem.models.land_ice.flow.common import Flow


def surface_velocity(flow: Flow) -> FloatArray:
    """The horizontal components at the velocity's owned nodes, in m/yr."""
    return columns(flow.velocity)[: flow.space.nodes.owned, -1, : flow.mesh.dimension]


def pulled_back(
    flow: Flow, fields: Sequence[fem.Function], by_surface: FloatArray
) -> tuple[FloatArray, list[FloatArray]]:
    """From a function's derivative by the `surface_velocity`, its two partial derivatives.

    The first is by the owned velocity unknowns. The second is by the owned values of each field,
    with the unknowns held.
    """
    by_unknowns = np.zeros_like(columns(flow.velocity)[: flow.space.nodes.owned])
    by_unknowns[:, -1, : flow.mesh.dimension] = by_surface
    return by_unknowns, [np.zeros(field.function_space.nodes.owned) for field in fields]
