"""Footprints of simple shape."""

import math
from collections.abc import Iterable
from typing import Literal

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import InputError, IntArray, on_root
from cryofem.meshes.footprints.footprint import Footprint

_FEWEST_CELLS_PER_PERIOD = 3
_ROUND_OFF = 1e-9


def interval(
    length: float, resolution: float, *, periodic: bool = False, comm: MPI.Comm = MPI.COMM_WORLD
) -> Footprint:
    """A flowline from x = 0 to `length` (m), in equal cells no longer than `resolution` (m).

    Its ends are the boundaries "left" and "right", unless it is periodic. A period has at least
    three cells.
    """
    require_lengths("interval", length=length, resolution=resolution)
    count = cell_count(length, resolution, periodic=periodic)

    def build() -> Footprint:
        n = np.arange(count + 1)
        ends = {} if periodic else {"left": [0], "right": [count]}
        same_as = n % count if periodic else n
        return Footprint((n / count * length)[:, None], _segments(n), ends, same_as)

    return on_root(comm, build)


def rectangle(
    length: float,
    width: float,
    resolution: float,
    *,
    periodic: bool | Literal["x", "y"] = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Footprint:
    """The rectangle [0, `length`] × [0, `width`] (m), as a regular grid cut into triangles.

    The grid spacing is at most `resolution` (m), and a period has at least three cells.
    `periodic` is True for both directions, or names one. The sides that are not periodic are the
    boundaries "left" (x = 0), "right", "front" (y = 0) and "back".
    """
    require_lengths("rectangle", length=length, width=width, resolution=resolution)
    if periodic not in (False, True, "x", "y"):
        raise InputError(f"rectangle: periodic must be False, True, 'x' or 'y', not {periodic!r}")
    along_x, along_y = periodic in (True, "x"), periodic in (True, "y")
    nx = cell_count(length, resolution, periodic=along_x)
    ny = cell_count(width, resolution, periodic=along_y)

    def build() -> Footprint:
        column, row = np.meshgrid(np.arange(nx + 1), np.arange(ny + 1))
        n = (column + (nx + 1) * row).T
        squares = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1)
        lines = {} if along_x else {"left": n[0, ::-1], "right": n[-1]}
        lines |= {} if along_y else {"front": n[:, 0], "back": n[::-1, -1]}
        return Footprint(
            np.column_stack([column.ravel() / nx * length, row.ravel() / ny * width]),
            squares[..., [0, 1, 2, 2, 3, 0]].reshape(-1, 3),
            {name: _segments(line) for name, line in lines.items()},
            n[column % nx if along_x else column, row % ny if along_y else row].ravel(),
        )

    return on_root(comm, build)


def polygon(
    outline: ArrayLike,
    resolution: float,
    *,
    holes: Iterable[ArrayLike] = (),
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Footprint:
    """Triangles with edges of about `resolution` (m) inside `outline` and outside `holes`.

    The outline and each hole are rows of x and y in m, in either direction, closed or not. Every
    one of their points becomes a vertex, so cells are smaller where these lie closer together
    than `resolution`. The boundaries are "outline" and, if there are any, "holes".
    """
    require_lengths("polygon", resolution=resolution)

    def build() -> Footprint:
        from cryofem.meshes.footprints.polygons import checked_polygon, triangulate

        shape = checked_polygon(outline, holes)
        return triangulate([shape.segmentize(resolution * (1 + _ROUND_OFF))], resolution)

    return on_root(comm, build)


def widened(flowline: Footprint, width: float, cells: int) -> Footprint:
    """The strip from y = 0 to `width` over a flowline whose cells run in order of x.

    It keeps the flowline's boundaries, and adds "front" (y = 0) and "back".
    """
    x, y = np.meshgrid(flowline.points[:, 0], np.linspace(0, width, cells + 1), indexing="ij")
    n = np.arange(x.size).reshape(x.shape)
    corners = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1)
    lines = {name: n[point.item()] for name, point in flowline.boundaries.items()}
    lines |= {"front": n[:, 0], "back": n[:, -1]}
    return Footprint(
        np.column_stack([x.ravel(), y.ravel()]),
        corners[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3),
        {name: _segments(line) for name, line in lines.items()},
    )


def cell_count(length: float, resolution: float, *, periodic: bool = False) -> int:
    """How many equal cells of at most `resolution` cover `length`, forgiving round-off."""
    count = math.ceil(length / resolution * (1 - _ROUND_OFF))
    return max(count, _FEWEST_CELLS_PER_PERIOD if periodic else 1)


def require_lengths(shape: str, **lengths: float) -> None:
    """Refuse any of `lengths` that is not a positive, finite number."""
    for name, value in lengths.items():
        if not isinstance(value, int | float | np.number) or not 0 < value < math.inf:
            raise InputError(f"{shape}: {name} must be a positive number of metres, not {value!r}")


def _segments(line: IntArray) -> IntArray:
    return np.column_stack([line[:-1], line[1:]])
