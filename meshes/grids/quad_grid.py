"""A structured grid of quadrilaterals, split among ranks in strips of rows."""

from functools import cached_property
from typing import Any, Literal

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import BoolArray, FloatArray, InputError, together
from cryofem.meshes.grids.strip_mesh import dolfinx_mesh
from cryofem.meshes.projections import is_conformal, map_scale, require_projected

type Periodic = bool | Literal["x", "y"]


class QuadGrid:
    """What a `SeaIceGrid` holds. `rows` is this rank's strip."""

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        land: ArrayLike | None = None,
        periodic: Periodic = False,
        crs: str | None = None,
        true_areas: bool = True,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        self.corners = _corner_array(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        rows, columns = self.shape = self.corners.shape[0] - 1, self.corners.shape[1] - 1
        self.comm = comm
        self.is_sea: BoolArray = ~np.array(np.zeros(self.shape) if land is None else land, bool)
        if self.is_sea.shape != self.shape:
            raise InputError(f"land must have shape {self.shape}, not {self.is_sea.shape}")
        if not self.is_sea.any():
            raise InputError("land covers the whole grid")
        if periodic not in (False, True, "x", "y"):
            raise InputError(f"periodic must be True, False, 'x' or 'y', not {periodic!r}")
        if rows < comm.size:
            raise InputError(f"the grid has {rows} rows, too few for {comm.size} ranks")
        self.periodic_x, periodic_y = periodic in (True, "x"), periodic in (True, "y")
        self.periodic_y = periodic_y
        self.rows = slice(rows * comm.rank // comm.size, rows * (comm.rank + 1) // comm.size)
        self.local_shape = self.rows.stop - self.rows.start, columns
        self._below, self._above = (
            rank % comm.size if periodic_y or 0 <= rank < comm.size else MPI.PROC_NULL
            for rank in (comm.rank - 1, comm.rank + 1)
        )

        shapes = _bilinear_terms(self.corners)
        at_corners = determinants(shapes, np.array([(0, 0), (1, 0), (0, 1), (1, 1)]))
        for row, column in np.argwhere(~(at_corners.min(axis=2) > 0))[:1]:
            raise InputError(
                f"the cell in row {row}, column {column} is not convex and anticlockwise: "
                "the axes must ascend, and the mapping must not fold"
            )
        self.crs, self.is_scaled = crs and require_projected(crs), bool(crs and true_areas)
        sparse = self.corners[:: 1 + rows // 30, :: 1 + columns // 30]
        if crs and true_areas and not is_conformal(sparse, crs):
            raise InputError(
                f"{crs[:80]} is not conformal here: give the corners in a projection that is, such "
                "as EPSG:3413 or EPSG:3031"
            )
        rectangle = np.array([[shapes[0, 0, 0, 0], 0], [0, shapes[0, 0, 1, 1]], [0, 0]])
        self._is_rectangular = bool(np.abs(shapes - rectangle).max() < 1e-10 * rectangle.max())
        self.is_uniform = self._is_rectangular and not self.is_scaled
        self.shapes: FloatArray = (
            np.broadcast_to(rectangle, (*self.local_shape, 3, 2))
            if self._is_rectangular
            else shapes[self.rows].copy()
        )

    def points(self, reference: FloatArray) -> FloatArray:
        """Map coordinates in this rank's cells, shape (rows, columns, points, 2)."""
        corners = self.corners[self.rows.start : self.rows.stop + 1]
        centres = (corners[:-1, :-1] + corners[:-1, 1:] + corners[1:, :-1] + corners[1:, 1:]) / 4
        xi, eta = (reference - 0.5).T
        return centres[:, :, None] + np.column_stack([xi, eta, xi * eta]) @ self.shapes

    def determinants(self, reference: FloatArray) -> FloatArray:
        """Shape (rows, columns, points)."""
        values = determinants(self.distinct_shapes, reference)
        return np.broadcast_to(values, (*self.local_shape, len(reference)))

    def scales(self, points: FloatArray) -> FloatArray:
        """The map's, at this rank's points. Collective."""
        if not (crs := self.is_scaled and self.crs):
            return np.ones(points.shape[:-1])
        return together(self.comm, lambda: map_scale(points, crs))

    def area_densities(self, reference: FloatArray) -> FloatArray:
        """The ground's area for a unit of the reference cell's, as `determinants` is the map's."""
        if not self.is_scaled:
            return self.determinants(reference)
        return self.linear_densities @ np.column_stack([np.ones(len(reference)), reference - 0.5]).T

    @cached_property
    def linear_densities(self) -> FloatArray:
        """J/k², linear in each cell as J is: its mean and its two slopes."""
        offsets = np.array([(-1, -1), (1, -1), (-1, 1), (1, 1)]) / np.sqrt(12)
        values = self.determinants(0.5 + offsets) / self.scales(self.points(0.5 + offsets)) ** 2
        return np.asarray(values @ np.column_stack([np.full(4, 1 / 4), 3 * offsets]))

    @property
    def distinct_shapes(self) -> FloatArray:
        """On a uniform grid, the first cell stands for all."""
        return self.shapes[:1, :1] if self.is_uniform else self.shapes

    @cached_property
    def domain(self) -> Any:
        """This rank's strip as a `dolfinx_mesh`."""
        return dolfinx_mesh(self.corners[self.rows.start : self.rows.stop + 1])

    def with_neighbours(self) -> tuple[FloatArray, list[tuple[int, int]]]:
        """The corners of this rank's strip, and of a layer of cells on each side that is no wall.

        Also gives the layers' widths, 0 or 1: below and above, then left and right.
        """
        corners, sides = self.corners, int(self.periodic_x)
        below, above = (int(rank != MPI.PROC_NULL) for rank in (self._below, self._above))
        corners = _continued(_continued(corners).swapaxes(0, 1)).swapaxes(0, 1)
        rows = slice(self.rows.start + 1 - below, self.rows.stop + 2 + above)
        return corners[rows, 1 - sides : self.shape[1] + 2 + sides], [
            (below, above),
            (sides, sides),
        ]

    def exchange(
        self, first: FloatArray, last: FloatArray, below: FloatArray, above: FloatArray
    ) -> None:
        """Send `first` down and `last` up; receive where there is a neighbour."""
        if self._below != MPI.PROC_NULL or self._above != MPI.PROC_NULL:
            self.comm.Sendrecv(last, self._above, 1, below, self._below, 1)
            self.comm.Sendrecv(first, self._below, 2, above, self._above, 2)

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """The rows of all strips, on every rank."""
        return np.concatenate(self.comm.allgather(rows))

    def setup_arrays(self) -> dict[str, np.ndarray]:
        periodic = np.array([self.periodic_x, self.periodic_y])
        return {"corners": self.corners, "sea": self.is_sea, "periodic_axes": periodic}


def tangents(shapes: FloatArray, reference: FloatArray) -> tuple[FloatArray, FloatArray]:
    """∂x/∂ξ and ∂x/∂η, each of shape (rows, columns, points, 2)."""
    along, across, twist = (shapes[:, :, None, term] for term in range(3))
    return along + twist * (reference[:, 1:] - 0.5), across + twist * (reference[:, :1] - 0.5)


def determinants(shapes: FloatArray, reference: FloatArray) -> FloatArray:
    """J, shape (rows, columns, points)."""
    along, across = tangents(shapes, reference)
    return along[..., 0] * across[..., 1] - along[..., 1] * across[..., 0]


def weighted_slopes(
    shapes: FloatArray, reference: FloatArray, by_xi: FloatArray, by_eta: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """J ∂f/∂x and J ∂f/∂y, from ∂f/∂ξ and ∂f/∂η at the points."""
    along, across = tangents(shapes, reference)
    return (
        across[..., 1] * by_xi - along[..., 1] * by_eta,
        along[..., 0] * by_eta - across[..., 0] * by_xi,
    )


def _continued(corners: FloatArray) -> FloatArray:
    """With a further row at each end, for cells like those at the other end."""
    before, after = corners[0] + corners[-2] - corners[-1], corners[-1] + corners[1] - corners[0]
    return np.concatenate([before[None], corners, after[None]])


def _bilinear_terms(corners: FloatArray) -> FloatArray:
    """∂x/∂ξ and ∂x/∂η at each cell's centre, and ∂²x/∂ξ∂η; shape (rows, columns, 3, 2)."""
    along, across = np.diff(corners, axis=1), np.diff(corners, axis=0)
    terms = (
        (along[:-1] + along[1:]) / 2,
        (across[:, :-1] + across[:, 1:]) / 2,
        np.diff(along, axis=0),
    )
    return np.stack(terms, axis=2)


def _corner_array(x: FloatArray, y: FloatArray) -> FloatArray:
    if x.ndim == y.ndim == 1:
        x, y = np.meshgrid(x, y)
    if x.ndim != 2 or x.shape != y.shape or min(x.shape) < 2:
        raise InputError(
            "x and y must be two axes, or two arrays of one shape, with at least two corners each "
            f"way; they have shapes {x.shape} and {y.shape}"
        )
    return np.stack([x, y], axis=-1)
