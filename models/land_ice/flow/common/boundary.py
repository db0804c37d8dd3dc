"""Prescribed velocities: the frozen part of the bed, and the sides."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Literal

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from cryofem.base import BoolArray, FloatArray, InputError, IntArray, together
from cryofem.forms.elements import ColumnSpace, columns
from cryofem.meshes.columns import MapValues, Nodes, Partition
from cryofem.solvers import Walls

type Function = Callable[[FloatArray], Iterable[ArrayLike | None]]
type Side = Literal["free", "no-slip", "free-slip"] | float | Function
type Sides = Side | Mapping[str, Side]

_CORNER = np.radians(50)  # ice cannot slip round a sharper turn of a wall
_ALONG_AN_AXIS = 1e-9


class Boundary:
    """The conditions at each node. Where named sides overlap, the shorter one holds.

    Attributes:
        fixed: The velocity values that are prescribed, shape (nodes, column size).
        walls: The free-slip sides that run along neither axis, if there are any.
        frozen, inflow: Nodes on a frozen bed, and where a side's velocity is given.
        free, loaded: For each local cell and facet, whether it is on a free side; and whether it
            bears the pressure of a front, as a side does in the components that it leaves free.
        open: Likewise, whether it is on a side that is no wall.
    """

    def __init__(self, space: ColumnSpace, frozen: MapValues | None, sides: Sides) -> None:
        self._space, nodes = space, space.nodes
        named: Mapping[str | None, Side] = (
            dict(sides.items()) if isinstance(sides, Mapping) else {None: sides}
        )
        self.frozen = nodes.sample(False if frozen is None else frozen, "frozen") != 0
        self.inflow = np.zeros(nodes.size, dtype=bool)
        self._held: list[tuple[BoolArray, Function]] = []
        self.free = _facets(nodes.partition, None)
        slipping, given = np.zeros_like(self.free), np.zeros_like(self.free)
        self.open = self.free.copy()
        for name, facets in _without_overlaps(nodes.partition, list(named)).items():
            side = _checked(named[name])
            if side == "free-slip":
                slipping |= facets
            elif side != "free":
                on_side = nodes.on_facets(*np.nonzero(facets))
                self._held.append((on_side, self._as_function(side, facets, on_side)))
                self.inflow |= on_side & (side != "no-slip")
                given |= facets & callable(side)
            self.free &= ~facets | (side == "free")
            self.open &= ~facets | (side not in ("no-slip", "free-slip"))
        self.has_free_side = bool(nodes.comm.allreduce(int(self.free.sum())))
        self.loaded = self.free | (given & self.has_free_side)

        fixed = np.zeros((nodes.size, space.levels, space.width), dtype=bool)
        for on_side, function in self._held:
            fixed[on_side] |= self._evaluate(function, on_side)[1]
        self.walls = self._close(slipping, fixed) if "free-slip" in named.values() else None
        fixed[self.frozen, 0] = True
        self.fixed = fixed.reshape(nodes.size, space.column_size)

    @property
    def restraints(self) -> FloatArray:
        """At each node, Σ d dᵀ over the horizontal directions d in which it is not free to move."""
        space, dimension = self._space, self._space.nodes.dimension
        held = self.fixed.reshape(-1, space.levels, space.width)[..., :dimension].any(axis=1)
        result = held[:, :, None] * np.eye(dimension)
        if self.walls is not None:
            result += self.walls.normals[:, :, None] * self.walls.normals[:, None]
        return np.asarray(result)

    def impose(self, velocity: fem.Function) -> None:
        values = columns(velocity)
        values[self.fixed.reshape(values.shape)] = 0
        if self.walls is not None:
            self.walls.project(values)
        for on_side, function in self._held:
            given, is_given = self._evaluate(function, on_side)
            values[on_side] = np.where(is_given, given, values[on_side])
        values[self.frozen, 0] = 0

    def _as_function(self, side: Side, facets: BoolArray, on_side: BoolArray) -> Function:
        space = self._space
        if callable(side):
            return side
        if isinstance(side, str):
            return lambda _: [0.0] * space.width
        normals, straightness = _normals(space.nodes, facets)
        # At a corner this gives the speed across both edges.
        velocity = -side * normals[on_side] / np.maximum(straightness[on_side, None], 0.5)
        components = [*np.repeat(velocity, space.levels, axis=0).T, None]
        return lambda _: components[: space.width]

    def _close(self, slipping: BoolArray, fixed: BoolArray) -> Walls | None:
        """Fix what a component can, and return the other nodes of the free-slip sides."""
        nodes = self._space.nodes
        normals, straightness = _normals(nodes, slipping)
        is_across = np.abs(normals) > _ALONG_AN_AXIS
        is_oblique = is_across.sum(axis=1) > 1
        horizontal = fixed[..., : nodes.dimension]
        is_corner = (straightness < np.cos(_CORNER / 2)) | (
            is_oblique & horizontal.any(axis=(1, 2))
        )
        is_oblique &= ~is_corner
        horizontal |= (is_corner[:, None] | (is_across & ~is_oblique[:, None]))[:, None]
        if not nodes.comm.allreduce(int(is_oblique.sum())):
            return None
        return Walls(normals * is_oblique[:, None])

    def _evaluate(self, side: Function, where: BoolArray) -> tuple[FloatArray, BoolArray]:
        """The velocity, and the components that are not left free."""
        space = self._space
        mesh, points = space.extruded, space.nodes.points[where]
        elevation = mesh.elevation(space.nodes, space.sigma)[where] + (points @ mesh.tilt)[:, None]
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


def _checked(side: Side) -> Side:
    is_speed = isinstance(side, Real) and not isinstance(side, bool) and np.isfinite(float(side))
    is_word = isinstance(side, str) and side in ("free", "no-slip", "free-slip")
    if not (is_speed or is_word or callable(side)):
        raise InputError(
            "a side is an inflow in m/yr, 'free', 'no-slip', 'free-slip' or a function, "
            f"not {side!r}"
        )
    return side


def _facets(partition: Partition, name: str | None) -> BoolArray:
    """For each local cell and facet, whether it lies on this part of the boundary, or on any."""
    marked = np.zeros((len(partition.cell_ids), partition.footprint.dimension + 1), dtype=bool)
    marked[partition.boundary_facets(None if name is None else [name])] = True
    return marked


def _without_overlaps(partition: Partition, names: list[str | None]) -> dict[str | None, BoolArray]:
    facets = {name: _facets(partition, name) for name in names}
    edges: Mapping[str, IntArray] = partition.footprint.boundaries
    taken, latest_first = np.zeros(1, dtype=bool), names[::-1]
    for name in sorted(latest_first, key=lambda n: 0 if n is None else len(edges[n])):
        facets[name], taken = facets[name] & ~taken, facets[name] | taken
    return facets


def _normals(nodes: Nodes, facets: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The outward unit normal at the nodes of these facets, and the cosine of half their turn.

    The facets count by their lengths, so that a velocity along the side carries no ice across it.
    Elsewhere the normal is 0, and the cosine 1.
    """
    cells, sides = np.nonzero(facets)
    vectors = nodes.partition.facet_vectors(cells, sides)
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    sums = np.zeros((nodes.size, 2 * nodes.dimension + 1))
    rows = np.column_stack([vectors, units, np.ones(len(cells))])
    np.add.at(sums, nodes.of_facets(cells, sides), rows[:, None])
    nodes.distribution.update_ghosts(sums)
    total, unit, count = np.split(sums, [nodes.dimension, -1], axis=1)
    normals = total / (np.linalg.norm(total, axis=1, keepdims=True) + 1e-300)
    cosine = np.linalg.norm(unit, axis=1) / np.maximum(count[:, 0], 1)
    return normals, np.where(count[:, 0] > 0, cosine, 1.0)
