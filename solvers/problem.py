"""A nonlinear problem in UFL, and what Newton's method needs of its discretisation."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Protocol

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import BoolArray, FloatArray
from cryofem.kernels import ColumnMatrix, Rates
from cryofem.solvers.walls import Walls


@dataclass(frozen=True)
class HeadUnknown:
    """The height in m of the water whose pressure on the base is taken away. It lifts the base.

    Attributes:
        weight: That of the water, in Pa/m.
        draught_ratio: How far it falls under a metre of ice.
        differentiate: Fills the shape's rates. Returns the derivative of its own nodal term.
    """

    weight: float
    draught_ratio: float
    differentiate: Callable[[], FloatArray]


@dataclass(frozen=True)
class ThicknessUnknown:
    """Its equation has no form.

    Attributes:
        weight: That of the ice, in Pa/m.
        by_mean_velocity, by_itself: The equation's derivatives.
        differentiate: Fills those, and the shape's rates.
    """

    weight: float
    by_mean_velocity: ColumnMatrix
    by_itself: ColumnMatrix
    differentiate: Callable[[], None]


class Shape(Protocol):
    """The unknowns at the vertices that the geometry depends on. They are the problem's last."""

    rates: Rates
    head: HeadUnknown | None = None
    thickness: ThicknessUnknown | None = None

    def apply(self) -> list[FloatArray]:
        """Set the geometry from them; return the terms, beside forms, in their equations."""
        ...

    def calm(self) -> None:
        """Told when Newton's method has stopped contracting."""
        return


@dataclass
class Tie:
    """A depth-mean velocity. At the nodes of its cells, the first unknown follows it.

    Attributes:
        place: Among the unknowns.
        fixed: Its prescribed values, shape (nodes, dimension).
        profiles: The ratio of the first unknown's horizontal components to it at each node and
            level, if that is not 1. It may change between solves.
    """

    place: int
    fixed: BoolArray
    profiles: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Extent:
    """The part of the mesh on which a problem is posed.

    Attributes:
        cells: The local footprint cells of the first few unknowns; the others are everywhere.
        held: Takes the place of the problem's `fixed`.
    """

    cells: Sequence[BoolArray] = ()
    tie: Tie | None = None
    held: BoolArray | None = None


EVERYWHERE = Extent()


def _nothing() -> None:
    return


def _everywhere() -> Extent:
    return EVERYWHERE


@dataclass(frozen=True)
class Problem:
    """Equations for a velocity, perhaps a pressure, and perhaps the fields of a `shape`.

    Attributes:
        unknowns: Functions on column spaces.
        residuals: A linear form for each unknown; the shape's last field need not have one.
        jacobian: Rows of bilinear forms, without the columns of the shape's fields.
        fixed: Velocity values that are prescribed, shape (nodes, column size), ghosts included.
        walls: Further conditions on every velocity.
        schur: A positive bilinear form that is close to the pressure's Schur complement.
        extent: Gives the same object for as long as the extent stays the same.
        eliminate: Solves for any unknowns at the quadrature points, before each residual.
        seconds: Where a direct solve adds up its time, by stage.
    """

    unknowns: Sequence[fem.Function]
    residuals: Sequence[ufl.Form]
    jacobian: Sequence[Sequence[ufl.Form]]
    fixed: BoolArray
    walls: Walls | None = None
    schur: ufl.Form | None = None
    shape: Shape | None = None
    extent: Callable[[], Extent] = _everywhere
    eliminate: Callable[[], None] = _nothing
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def head_place(self) -> int | None:
        if self.shape is None or self.shape.head is None:
            return None
        return len(self.unknowns) - 1 - (self.shape.thickness is not None)

    @property
    def thickness_place(self) -> int | None:
        return len(self.unknowns) - 1 if self.shape and self.shape.thickness else None

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Views of a vector of all owned unknowns: one for each field, a row for each node."""
        return [values[part].reshape(-1, size) for part, size in self._parts]

    @cached_property
    def _parts(self) -> list[tuple[slice, int]]:
        spaces = [unknown.function_space for unknown in self.unknowns]
        return parts_of([(space.nodes.owned, space.column_size) for space in spaces])

    def constrain(self, values: FloatArray) -> None:
        """Remove from a residual or a step its parts in the directions that are prescribed."""
        parts = self.split(values)
        parts[0][self.fixed[: len(parts[0])]] = 0
        for unknown, part in zip(self.unknowns, parts, strict=True):
            if self.walls is not None and unknown.ufl_shape:
                space = unknown.function_space
                self.walls.project(part.reshape(len(part), space.levels, space.width))

    def get(self) -> FloatArray:
        owned = [u.x.array[: u.x.index_map.size_local * u.x.block_size] for u in self.unknowns]
        return np.concatenate(owned)

    def set(self, values: FloatArray) -> None:
        for unknown, part in zip(self.unknowns, self.split(values), strict=True):
            unknown.x.array[: part.size] = part.ravel()
            unknown.x.scatter_forward()


def parts_of(shapes: Sequence[tuple[int, int]]) -> list[tuple[slice, int]]:
    """Where arrays of these shapes lie in a vector of them all, and the length of their rows."""
    limits = pairwise(accumulate((rows * size for rows, size in shapes), initial=0))
    return [(slice(*ends), size) for ends, (_, size) in zip(limits, shapes, strict=True)]


class Discretisation(Protocol):
    """Assembles at the present values of the unknowns. Vectors hold all owned unknowns."""

    def residual(self) -> FloatArray: ...

    def linearise(self) -> None: ...

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        """The solution of the linearised equations, and the Krylov iterations it took."""
        ...
