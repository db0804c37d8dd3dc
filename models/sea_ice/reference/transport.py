"""The transport from its forms. The limiter and the count of substeps are the tuned path's."""

from collections.abc import Sequence

import numpy as np
import ufl

from cryofem.base import FloatArray
from cryofem.forms.seaice import TRACER_FUNCTIONS, GridFunction, transport
from cryofem.kernels.seaice import Bounds, Transport, layout
from cryofem.meshes.grids import QuadGrid, dolfinx_mesh
from cryofem.models.sea_ice.reference.assembly import Projection


class ReferenceTransport(Transport):
    """Its mesh has a layer of cells beyond each seam, so that seams are interior edges."""

    def __init__(
        self, grid: QuadGrid, degree: int, velocity_degree: int, bounds: Sequence[Bounds]
    ) -> None:
        super().__init__(grid, degree, velocity_degree, bounds)
        corners, layers = grid.with_neighbours()
        mesh, cells = dolfinx_mesh(corners), (len(corners) - 1, corners.shape[1] - 1)
        (below, above), (side, _) = layers
        rows, columns = grid.local_shape
        self._own = np.s_[below : below + rows, side : side + columns]
        self._stored = np.s_[1 - below : rows + 1 + above, :, 1 - side : columns + 1 + side]
        self._node_degree, self._strip = velocity_degree, grid
        self._node_rows = slice(
            velocity_degree * (1 - below), velocity_degree * (rows + 1 + above) + 1
        )

        self._tracer = GridFunction.modal(mesh, cells, TRACER_FUNCTIONS[degree])
        self._velocity = GridFunction.nodal(mesh, cells, velocity_degree, 2)
        density = 1
        if grid.is_scaled:
            ground = GridFunction.modal(mesh, cells, 3)
            ground.write(np.pad(grid.linear_densities, [*layers, (0, 0)], mode="edge"))
            density = ground / abs(ufl.JacobianDeterminant(mesh))
        space = self._tracer.function_space
        test = ufl.TestFunction(space)
        self._rate = Projection(
            grid.comm,
            transport.mass(ufl.TrialFunction(space), test, degree, density),
            transport.tendency(self._tracer, test, self._velocity, degree),
        )

    def set_velocity(self, velocity: FloatArray) -> None:
        super().set_velocity(velocity)
        grid, width = self._strip, self._node_degree
        own = layout.load_nodal(grid, velocity)
        if grid.periodic_x:
            own = np.dstack([own[..., -width - 1 : -1], own, own[..., 1 : width + 1]])
        first, last = own[:, 1 : width + 1].copy(), own[:, -width - 1 : -1].copy()
        below, above = np.zeros((2, *first.shape))
        grid.exchange(first, last, below, above)
        self._velocity.write(np.hstack([below, own, above])[:, self._node_rows])

    def stage(
        self,
        step: float,
        keep: float,
        bounds: Bounds,
        start: FloatArray,
        source: FloatArray,
        target: FloatArray,
    ) -> None:
        self._strip.exchange(source[1], source[-2], source[0], source[-1])
        self._tracer.write(source[self._stored].swapaxes(1, 2))
        rate = self._tracer.arrange(self._rate.solve())[self._own].swapaxes(1, 2)
        own = np.s_[1:-1, :, 1 : rate.shape[2] + 1]
        target[own] = keep * start[own] + (1 - keep) * (source[own] + step * rate)
        self.limit_one(target, bounds)
