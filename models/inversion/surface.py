"""How a model's surface velocity follows from its unknowns: all that an inversion knows of it."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import FloatArray
from cryofem.forms.elements import CellSpace, columns
from cryofem.kernels import VectorAssembler
from cryofem.models.land_ice.flow.common import Flow


def surface_velocity(flow: Flow) -> FloatArray:
    """The horizontal components at the velocity's owned nodes, in m/yr."""
    return np.asarray((_at_the_top(flow) * _ratio(flow))[: flow.space.nodes.owned])


class PullBack:
    """From a function's derivative by the `surface_velocity`, it gives two partial derivatives.

    The first is by the owned velocity unknowns. The second is by the owned values of each field,
    with the unknowns held. A depth-mean velocity is multiplied by a ratio: that of the integrals of
    the surface speed and of the mean speed over the cells around its node.
    """

    def __init__(self, flow: Flow, fields: Sequence[fem.Function]) -> None:
        self._flow, self._fields, self._by_ratio = flow, fields, []
        self._speeds = speeds = flow.column_speeds()
        if speeds is not None:
            space = CellSpace(flow.mesh, 1, 2)
            self._weights, self._points = fem.Function(space), len(space.points)
            change = (
                ufl.dot(self._weights, ufl.as_vector([speeds.surface, -speeds.mean]))
                * speeds.measure
            )
            self._by_ratio = [
                VectorAssembler(ufl.derivative(change, x)) for x in (flow.velocity, *fields)
            ]

    def __call__(self, by_surface: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        flow, nodes, ratio = self._flow, self._flow.space.nodes, _ratio(self._flow)
        by_unknowns = np.zeros_like(columns(flow.velocity)[: nodes.owned])
        by_unknowns[:, -1, : nodes.dimension] = by_surface * ratio[: nodes.owned]
        if self._speeds is None:
            return by_unknowns, [
                np.zeros(field.function_space.nodes.owned) for field in self._fields
            ]
        along = np.sum(nodes.distribution.with_ghosts(by_surface) * _at_the_top(flow), axis=1)
        per_speed = (along / self._speeds.integrals())[:, None] * np.hstack(
            [np.ones_like(ratio), ratio]
        )
        in_cells = per_speed[nodes.cell_nodes].sum(axis=1)
        self._weights.x.array[:] = np.repeat(in_cells, self._points, axis=0).ravel()
        by_velocity, *by_fields = (assembler.assemble() for assembler in self._by_ratio)
        return by_unknowns + by_velocity[:, None], [part[:, 0] for part in by_fields]


def _at_the_top(flow: Flow) -> FloatArray:
    return columns(flow.velocity)[:, -1, : flow.mesh.dimension]


def _ratio(flow: Flow) -> FloatArray:
    ratio = flow.profiles(np.ones(1))
    return np.ones((flow.space.nodes.size, 1)) if ratio is None else ratio
