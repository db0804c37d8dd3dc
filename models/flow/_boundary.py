"""Prescribed velocities: the frozen part of the bed, and the sides."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from cryofem.forms._spaces import ColumnSpace, columns
from cryofem.meshes._arrays import BoolArray, FloatArray
from cryofem.meshes._errors import InputError
from cryofem.meshes._footprint import FACET_CORNERS
from cryofem.meshes._nodes import MapValues, Nodes
from cryofem.meshes._parallel import together

type Function = Callable[[FloatArray], Iterable[ArrayLike | None]]
type Side = Literal["free", "no-slip", "free-slip"] | Function
type Sides = Side | Mapping[str, Side]


class Boundary:
    """The conditions at each node.

    Attributes:
        fixed: The velocity values that are prescribed, shape (nodes, column size).
        frozen, free, inflow: Nodes on a frozen bed, on a free side, and where a function gives
            the velocity.
    """

    def __init__(self, space: ColumnSpace, frozen: MapValues | None, sides: Sides) -> None:
        self._space = space
        nodes = space.nodes
        self.frozen = nodes.sample(False if frozen is None else frozen, "frozen") != 0
        self._held: list[tuple[BoolArray, Side]] = []
        self.free, self.inflow = nodes.on_boundary(), np.zeros(nodes.size, dtype=bool)
        fixed = np.zeros((nodes.size, space.levels, space.width), dtype=bool)
        for name, side in sides.items() if isinstance(sides, Mapping) else [(None, sides)]:
            on_side = nodes.on_boundary(None if name is None else [name])
            if not callable(side) and side not in ("free", "no-slip", "free-slip"):
                raise InputError(
                    f"a side is 'free', 'no-slip', 'free-slip' or a function, not {side!r}"
                )
            if side == "free-slip":
                fixed[..., : nodes.dimension] |= _across_walls(nodes, name)[:, None]
            elif side != "free":
                self._held.append((on_side, side))
            if side != "free":
                self.free &= ~on_side
                self.inflow |= on_side & callable(side)
        self.has_free_side = bool(nodes.comm.allreduce(int(self.free.sum())))

        fixed[self.frozen, 0] = True
        for on_side, side in self._held:
            fixed[on_side] |= self._evaluate(side, on_side)[1] if callable(side) else True
        self.fixed = fixed.reshape(nodes.size, space.column_size)

    def impose(self, velocity: fem.Function) -> None:
        values = columns(velocity)
        values[self.fixed.reshape(values.shape)] = 0
        for on_side, side in self._held:
            given, is_given = self._evaluate(side, on_side) if callable(side) else (0, True)
            values[on_side] = np.where(is_given, given, values[on_side])
        values[self.frozen, 0] = 0

    def _evaluate(self, side: Function, where: BoolArray) -> tuple[FloatArray, BoolArray]:
        """The velocity, and the components that are not left free."""
        space = self._space
        mesh, points = space.extruded, space.nodes.points[where]
        elevation = (
            mesh._elevation(space.nodes, space.sigma)[where] + (points @ mesh._tilt)[:, None]
        )
        x = np.vstack([np.repeat(points, space.levels, axis=0).T, elevation.ravel()])

        def evaluate() -> tuple[FloatArray, BoolArray]:
            components = list(side(x))
            if len(components) != space.width:
                raise InputError(
                    f"a side's velocity needs {space.width} components, not {len(components)}"
                )
            is_given = np.array([c is not None for c in components])
            values = [np.broadcast_to(0 if c is None else c, x.shape[1]) for c in components]
            return np.column_stack(values).reshape(-1, space.levels, space.width), is_given

        return together(mesh.comm, evaluate)


def _across_walls(nodes: Nodes, name: str | None) -> BoolArray:
    """For each node and horizontal axis, whether a wall across that axis passes through it."""
    footprint = nodes.partition.footprint
    cells, facets = nodes.partition.boundary_facets(None if name is None else [name])
    corners = footprint.cells[
        nodes.partition.cell_ids[cells, None], FACET_CORNERS[nodes.dimension][facets]
    ]
    extent = np.ptp(footprint.points[corners], axis=1)
    is_across = extent <= 1e-9 * extent.max(axis=1, keepdims=True)
    if nodes.comm.allreduce(np.count_nonzero(~is_across.any(axis=1))):
        raise InputError("a free-slip side must run along x or along y")
    return np.column_stack([nodes.on_facets(cells[wall], facets[wall]) for wall in is_across.T])
