"""Footprints of simple shape."""

import math
from collections.abc import Iterable
from typing import Literal

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.meshes._errors import InputError
from cryofem.meshes._footprint import Footprint
from cryofem.meshes._gmsh import generate, gmsh_model
from cryofem.meshes._parallel import on_root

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
        with gmsh_model() as model:
            left, right = (model.geo.addPoint(x, 0, 0) for x in (0, count))
            model.geo.mesh.setTransfiniteCurve(model.geo.addLine(left, right), count + 1)
            lattice = generate(model, 1, {} if periodic else {"left": [left], "right": [right]})
        return _stretch(lattice, [length], [periodic])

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
        with gmsh_model() as model:
            geo = model.geo
            corners = [geo.addPoint(x, y, 0) for x, y in [(0, 0), (nx, 0), (nx, ny), (0, ny)]]
            sides = [geo.addLine(corners[i], corners[(i + 1) % 4]) for i in range(4)]
            for side, count in zip(sides, (nx, ny, nx, ny), strict=True):
                geo.mesh.setTransfiniteCurve(side, count + 1)
            geo.mesh.setTransfiniteSurface(geo.addPlaneSurface([geo.addCurveLoop(sides)]), "Right")
            front, right, back, left = sides
            boundaries = {} if along_x else {"left": [left], "right": [right]}
            boundaries |= {} if along_y else {"front": [front], "back": [back]}
            lattice = generate(model, 2, boundaries)
        return _stretch(lattice, [length, width], [along_x, along_y])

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
        from cryofem.meshes._polygons import checked_polygon, triangulate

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
        {name: np.column_stack([line[:-1], line[1:]]) for name, line in lines.items()},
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


def _stretch(lattice: Footprint, extent: list[float], periodic: list[bool]) -> Footprint:
    """Scale a mesh of unit cells to `extent`, with exact coordinates, numbered along x first."""
    nodes = np.rint(lattice.points).astype(np.int64)
    counts = nodes.max(axis=0)
    strides = np.cumprod([1, *(counts[:-1] + 1)])
    number = nodes @ strides
    nodes = nodes[np.argsort(number)]
    return Footprint(
        nodes / counts * extent,
        number[lattice.cells],
        {name: number[facets] for name, facets in lattice.boundaries.items()},
        same_as=np.where(periodic, nodes % counts, nodes) @ strides,
    )
