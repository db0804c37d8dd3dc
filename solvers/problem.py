"""A nonlinear problem in UFL, and what Newton's method needs of its discretisation."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import BoolArray, FloatArray
from cryofem.kernels import ColumnMatrix
from cryofem.solvers.walls import Walls


class Shape(Protocol):
    """Unknowns at the vertices that the geometry depends on.

    Attributes:
        weight: The energy in a unit of the last field's square, on a unit area.
    """

    weight: float = 1.0

    @property
    def fields(self) -> Sequence[fem.Function]:
        """The last of the problem's unknowns."""
        ...

    @property
    def by_velocity(self) -> Sequence[ColumnMatrix]:
        """The derivative of the last field's terms by the velocity, unless that is zero."""
        ...

    def follow_velocity(self) -> None:
        """Told when the velocity may have changed."""
        return

    def apply(self) -> list[FloatArray]:
        """Set the geometry from the fields; return the terms, beside forms, in their equations."""
        ...

    def linearise(self) -> None:
        """Refill `by_velocity`."""
        return


@dataclass(frozen=True, eq=False)
class Extent:
    """The part of the mesh on which a problem is posed.

    Attributes:
        cells: The local footprint cells of the first few unknowns; the others are everywhere.
        uniform: The place of a velocity that is uniform with depth. At the nodes of its cells, the
            first unknown's horizontal components are equal to it.
        held: Takes the place of the problem's `fixed`.
    """

    cells: Sequence[BoolArray] = ()
    uniform: int | None = None
    held: BoolArray | None = None


EVERYWHERE = Extent()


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
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    def split[A: np.ndarray](self, values: A) -> list[A]:
        """Views of a vector of all owned unknowns: one for each field, a row for each node."""
        spaces = [unknown.function_space for unknown in self.unknowns]
        ends = np.cumsum([space.nodes.owned * space.column_size for space in spaces])
        parts = np.split(values, ends[:-1])
        return [part.reshape(-1, s.column_size) for part, s in zip(parts, spaces, strict=True)]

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


class Discretisation(Protocol):
    """Assembles at the present values of the unknowns. Vectors hold all owned unknowns."""

    def residual(self) -> FloatArray: ...

    def linearise(self) -> None: ...

    def solve(self, right_side: FloatArray, tolerance: float) -> tuple[FloatArray, int]:
        """The solution of the linearised equations, and the Krylov iterations it took."""
        ...
