"""Compiled dG transport of any number of tracers on a strip of the grid."""

import math
from collections.abc import Sequence

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, SolverError
from cryofem.forms.elements import gauss
from cryofem.forms.seaice import TRACER_FUNCTIONS, gauss_square, modal_basis, nodal_basis
from cryofem.kernels import LANES, aligned_zeros, c_table, defines, load
from cryofem.kernels.seaice import layout
from cryofem.meshes.grids import QuadGrid

type Bounds = tuple[float, float]

# The share of the step's start that each stage keeps: Heun's method, or Shu and Osher's RK3.
_STAGES = {0: (0, 1 / 2), 1: (0, 3 / 4, 1 / 3), 2: (0, 3 / 4, 1 / 3)}
# Outflow per step and cell area that keeps the scheme stable, and the means within their bounds.
_COURANT = {0: 1.0, 1: 0.4, 2: 1 / 6}
_MOST_SUBSTEPS = 1000


class Transport:
    """Holds the tracers.

    Attributes:
        modes: A view of their coefficients, shape (tracers, rows, columns, functions).
        points: Where in a cell the limiter enforces the bounds.
    """

    def __init__(
        self, grid: QuadGrid, degree: int, velocity_degree: int, bounds: Sequence[Bounds]
    ) -> None:
        self._grid, self._degree, self._bounds = grid, degree, bounds
        functions, (axis, side_weights) = TRACER_FUNCTIONS[degree], gauss(degree + 1)
        inside, weights = gauss_square(degree + 1)
        sides = [np.column_stack([np.full_like(axis, end), axis]) for end in (0, 1)]
        self.points = np.vstack([inside, *sides, *(side[:, ::-1] for side in sides)])
        tables = {
            "PLACES": self.points,
            "WEIGHTS": np.concatenate([weights, *[side_weights] * 4]),
            "NODAL": nodal_basis(velocity_degree, self.points),
            "BASIS": modal_basis(functions, self.points),
            "BY_XI": modal_basis(functions, inside, along=1),
            "BY_ETA": modal_basis(functions, inside, across=1),
        }
        sizes = {"DEGREE": velocity_degree, "N": degree + 1, "MODES": functions}
        source = (
            defines(sizes | {"UNIFORM": int(grid.is_uniform), "PERIODIC": int(grid.periodic_x)})
            + '#include "seaice/grid.h"\n'
            + "".join(c_table(name, table) for name, table in tables.items())
            + '#include "seaice/transport.c"\n'
        )
        self._library = load(grid.comm, source, lambda: source)

        shapes, basis = grid.distinct_shapes, modal_basis(functions, inside)
        densities = grid.area_densities(inside)[: len(shapes), : shapes.shape[1]]
        mass = np.einsum("rcq,qm,qn->rcmn", densities * weights, basis, basis)
        self.inverse_mass, area = np.linalg.inv(mass), mass[..., 0, :1]
        self.mean_weights = mass[..., 0, :] / area
        offsets = np.dstack([self.mean_weights, 0 * area, 0 * area])[..., 1:3]
        parts = [
            p.reshape(*shapes.shape[:2], -1) for p in (shapes, 1 / area, offsets, self.inverse_mass)
        ]
        self._constants = layout.cell_constants(grid, np.dstack(parts))

        rows, columns = grid.local_shape
        self.storage = np.zeros((len(bounds), rows + 2, functions, layout.pitch(grid)))
        self.modes = self.storage[:, 1:-1, :, 1 : columns + 1].swapaxes(2, 3)
        self._stages = np.zeros((2, *self.storage.shape[1:]))
        count = len(inside) + len(self.points)
        self._fluxes = aligned_zeros(rows, layout.batches(grid), count, LANES)
        self._outflow = 0.0

    def set_velocity(self, velocity: FloatArray) -> None:
        """From a `nodal_array` for each component, over the map's scale."""
        greatest = np.zeros(1)
        shape = self._grid.local_shape
        self._library("set_fluxes", *shape, self._constants, velocity, self._fluxes, greatest)
        self._outflow = self._grid.comm.allreduce(np.nan_to_num(greatest[0], nan=np.inf), MPI.MAX)

    def advance(self, step: float) -> int:
        """Returns the number of substeps that the CFL limit asked for."""
        needed = step * self._outflow / _COURANT[self._degree]
        if not needed <= _MOST_SUBSTEPS:
            raise SolverError(
                f"the transport would need {needed:.3g} substeps to keep its CFL limit"
            )
        substeps = max(math.ceil(needed), 1)
        for tracer, bounds in zip(self.storage, self._bounds, strict=True):
            for _ in range(substeps):
                sources = [tracer, *self._stages][: len(_STAGES[self._degree])]
                targets = [*sources[1:], tracer]
                for keep, source, target in zip(
                    _STAGES[self._degree], sources, targets, strict=True
                ):
                    self.stage(step / substeps, keep, bounds, tracer, source, target)
        return substeps

    def limit(self) -> None:
        """Bring tracers that were set from outside within their bounds."""
        for tracer, bounds in zip(self.storage, self._bounds, strict=True):
            self.limit_one(tracer, bounds)

    def limit_one(self, tracer: FloatArray, bounds: Bounds) -> None:
        """Of the shape of one in `storage`. It is a compiled stage that takes no time."""
        limited = np.zeros_like(tracer)
        Transport.stage(self, 0.0, 0.0, bounds, tracer, tracer, limited)
        tracer[:] = limited

    def join_columns(self) -> None:
        """Call after writing to `modes`."""
        if self._grid.periodic_x:
            columns = self._grid.shape[1]
            self.storage[..., [0, columns + 1]] = self.storage[..., [columns, 1]]

    def stage(
        self,
        step: float,
        keep: float,
        bounds: Bounds,
        start: FloatArray,
        source: FloatArray,
        target: FloatArray,
    ) -> None:
        """Set `target` to keep × start + (1 − keep) (source + step × its rate), limited."""
        self._grid.exchange(source[1], source[-2], source[0], source[-1])
        numbers = map(float, (step, keep, *bounds))
        given = *self._grid.local_shape, self._constants, self._fluxes
        self._library("stage", *given, *numbers, start, source, target)
