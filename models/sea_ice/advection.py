"""The transport alone, for its tests."""

import math

from mpi4py import MPI
import numpy as np

from cryofem.base import Snapshot
from cryofem.kernels.seaice import Bounds, layout
from cryofem.meshes.grids import GridNodes
from cryofem.models.core import Evolving, Stored
from cryofem.models.sea_ice.inputs import CellValues, VectorForcing, at_nodes
from cryofem.models.sea_ice.snapshot import describe, on_triangles
from cryofem.models.sea_ice.tracers import Tracers


class Advection(Evolving):
    """One tracer in a given, steady velocity."""

    time_unit, first_step = "s", math.inf

    def __init__(
        self,
        nodes: GridNodes,
        degree: int,
        tracer: CellValues,
        bounds: Bounds,
        velocity: VectorForcing,
        *,
        reference: bool = False,
    ) -> None:
        self.nodes, grid = nodes, nodes.grid
        self.tracers = Tracers(nodes, degree, {"tracer": (tracer, bounds)}, reference=reference)
        lines = layout.nodal_array(grid, nodes.degree, 2)
        layout.store_nodal(lines, at_nodes(velocity, nodes, 0.0, "velocity", free_only=False))
        self.tracers.set_velocity(lines)

    def diagnostics(self) -> dict[str, float]:
        """The total, and the extremes at the limiter's points."""
        tracers = self.tracers
        least, most = tracers.span(tracers.at("tracer", tracers.transport.points))
        return {
            "total_m2": tracers.integrate(tracers.means("tracer")),
            "least": least,
            "most": most,
        }

    def advance(self, _time: float, step: float, /) -> float:
        self.tracers.transport.advance(step)
        return 0.0

    @property
    def comm(self) -> MPI.Comm:
        return self.nodes.grid.comm

    def setup_arrays(self) -> dict[str, np.ndarray]:
        return self.nodes.grid.setup_arrays()

    def stored(self) -> dict[str, Stored]:
        return self.tracers.state()

    def restored(self) -> None:
        self.tracers.transport.join_columns()

    def snapshot(self) -> Snapshot:
        tracer = self.nodes.average(self.tracers.at("tracer", self.nodes.reference))
        return on_triangles(
            self.nodes, {"tracer": describe("tracer", tracer)}, np.ones_like(tracer), 0.5
        )
