"""What a step did at the ice's edges, told once the step is accepted."""

import logging
import math

from mpi4py import MPI
import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.meshes.columns import ColumnMesh
from cryofem.models.land_ice.geometry import (
    Cover,
    place_of_greatest,
    volume_in_words,
)

_log = logging.getLogger("cryofem")
_NOTABLE_OUTFLOW = 1e-3  # of the volume; it is told again at each tenfold


class MarginWatch:
    """Ice that lay in the sea on the mesh's edge at the outset has a front there, and may leave."""

    def __init__(self, mesh: ColumnMesh, start: Cover, on_a_free_side: BoolArray) -> None:
        self._mesh, self._vertices = mesh, (vertices := mesh.nodes(1))
        self._watched = (on_a_free_side & ~(start.ice & start.marine))[: vertices.owned]
        self._outflow, self._notable = np.zeros(vertices.owned), _NOTABLE_OUTFLOW

    def note_flow(self, start: Cover, outflow: FloatArray, convergence: FloatArray) -> None:
        """From the thickness that left each owned vertex, and the flow's rate of thickening."""
        self._cover, self._last_outflow = start, np.maximum(outflow, 0) * self._watched
        filling = np.flatnonzero(start.filling[: self._vertices.owned])
        self._filling_rates = np.maximum(convergence[filling], 0) / start.full_thickness[filling]

    def report(self, time: float) -> float:
        """Returns the time in which the fastest front crosses a cell, or a typical one half."""
        mesh, vertices = self._mesh, self._vertices
        self._outflow += self._last_outflow
        lost = vertices.integrate(self._outflow)
        if lost > 0 and (share := lost / (mesh.volume + lost)) > self._notable:
            self._notable = 10 ** math.ceil(math.log10(share))
            _log.warning(
                "by %g yr, %s of ice (%.2g %% of all) has left the mesh over free sides, most at "
                "%s. If it should stay, enlarge the mesh or close that side",
                time,
                volume_in_words(mesh, lost),
                100 * share,
                place_of_greatest(mesh, self._cover, vertices, self._outflow),
            )
        rates = self._filling_rates
        fastest = mesh.comm.allreduce(rates.max(initial=0), op=MPI.MAX)
        total, squares = mesh.comm.allreduce(np.array([rates.sum(), rates @ rates]))
        return float(1 / max(fastest, 2 * squares / total)) if fastest > 0 else math.inf
