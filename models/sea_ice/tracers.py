"""Named tracers in a dG space: setting, reading and carrying them."""

import math
from collections.abc import Mapping

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.forms.seaice import TRACER_FUNCTIONS, gauss_square, modal_basis
from cryofem.kernels.seaice import Bounds, Transport, layout
from cryofem.meshes.grids import GridNodes
from cryofem.models.core import Stored
from cryofem.models.sea_ice.inputs import CellValues, in_cells
from cryofem.models.sea_ice.reference import ReferenceTransport

UNBOUNDED = (-math.inf, math.inf)


class Tracers:
    """Each starts as the projection of its given values, limited to its bounds."""

    def __init__(
        self,
        nodes: GridNodes,
        degree: int,
        given: Mapping[str, tuple[CellValues, Bounds]],
        *,
        reference: bool = False,
    ) -> None:
        if degree not in TRACER_FUNCTIONS:
            raise InputError(f"tracer_degree must be 0, 1 or 2, not {degree!r}")
        grid = self._grid = nodes.grid
        self.functions = TRACER_FUNCTIONS[degree]
        self.transport = (ReferenceTransport if reference else Transport)(
            grid, degree, nodes.degree, [bounds for _, bounds in given.values()]
        )
        self._scales = layout.nodal_array(grid, nodes.degree) + 1
        scales = nodes.scales.copy()
        nodes.make_periodic(scales)
        layout.store_nodal(self._scales, scales)
        self.modes = dict(zip(given, self.transport.modes, strict=True))
        self._rule = points, weights = gauss_square(degree + 1)
        self.areas = grid.area_densities(np.full((1, 2), 0.5))[..., 0] * grid.is_sea[grid.rows]
        for name, (values, (lower, upper)) in given.items():
            at_points = in_cells(values, grid, points, name)
            least = grid.comm.allreduce(at_points.min(), op=MPI.MIN)
            most = grid.comm.allreduce(at_points.max(), op=MPI.MAX)
            if least < lower - 1e-9 or most > upper + 1e-9:
                raise InputError(
                    f"{name} spans {least:g} to {most:g}, outside [{lower:g}, {upper:g}]"
                )
            moments = (
                at_points
                * grid.area_densities(points)
                * weights
                @ modal_basis(self.functions, points)
            )
            self.modes[name][:] = (self.transport.inverse_mass @ moments[..., None])[..., 0]
        self.transport.join_columns()
        self.transport.limit()

    def set_velocity(self, velocity: FloatArray) -> None:
        """From a `nodal_array` for each component, in m/s."""
        self.transport.set_velocity(velocity / self._scales if self._grid.is_scaled else velocity)

    def at(self, name: str, reference: FloatArray) -> FloatArray:
        """Shape (rows, columns, points)."""
        return (modal_basis(self.functions, reference) @ self.modes[name].swapaxes(1, 2)).swapaxes(
            1, 2
        )

    def means(self, name: str) -> FloatArray:
        return np.sum(self.modes[name] * self.transport.mean_weights, axis=2)

    def set_means(self, wanted: Mapping[str, FloatArray]) -> None:
        """A loss scales a cell's polynomial, and a gain lifts it. Land stays empty. Collective."""
        has_changed = False
        for name, means in wanted.items():
            modes, present = self.modes[name], self.means(name)
            change = np.where(self.areas > 0, means - present, 0)
            is_scaled = (change < 0) & (means >= 0)
            modes[is_scaled] *= (means[is_scaled] / present[is_scaled])[:, None]
            modes[..., 0] += change * ~is_scaled
            has_changed |= bool(change.any())
        if self._grid.comm.allreduce(int(has_changed)):
            self.transport.join_columns()
            self.transport.limit()

    def integrate(self, cell_means: FloatArray) -> float:
        """Over the sea, in an order that does not depend on the ranks."""
        return float(self._grid.gather(np.sum(cell_means * self.areas, axis=1)).sum())

    def span(self, cell_values: FloatArray) -> tuple[float, float]:
        """The least and the greatest over the sea."""
        sea, comm = cell_values[self.areas > 0], self._grid.comm
        least, most = sea.min(initial=np.inf), sea.max(initial=-np.inf)
        return float(comm.allreduce(least, op=MPI.MIN)), float(comm.allreduce(most, op=MPI.MAX))

    def distance(self, name: str, values: CellValues) -> float:
        """The L² norm of the difference, by the scheme's own Gauss rule."""
        points, weights = self._rule
        squares = (self.at(name, points) - in_cells(values, self._grid, points, name)) ** 2
        return math.sqrt(
            self._grid.comm.allreduce(np.sum(squares * self._grid.area_densities(points) @ weights))
        )

    def state(self) -> dict[str, Stored]:
        rows = np.arange(self._grid.shape[0])[self._grid.rows]
        return {
            f"tracer_{name}": Stored(modes, rows, len(rows)) for name, modes in self.modes.items()
        }
