"""Enthalpy in ice whose geometry and flow are given."""

from collections.abc import Callable

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, Snapshot
from cryofem.models.core import Evolving, Stored
from cryofem.models.land_ice.flow.common import Heat, Transport
from cryofem.models.land_ice.thermal.columns import EnthalpyColumns

type OfHeight = Callable[[FloatArray], FloatArray | float]


class PrescribedSlab(Evolving):
    """Columns with a vertical velocity (m/yr) and a heating (J/(m³ yr)), as functions of σ."""

    time_unit, first_step = "yr", 0.1

    def __init__(
        self, thermal: EnthalpyColumns, vertical_velocity: OfHeight, heating: OfHeight
    ) -> None:
        self.thermal, mesh, sigma = thermal, thermal.mesh, thermal.rule.sigma
        owned = mesh.nodes(1).owned
        still = np.zeros((owned, len(sigma)))
        self._transport = Transport(np.zeros((len(mesh.dual.tail), len(sigma))), still)
        self._heat = Heat(mesh.thickness[:owned, None] * (still + heating(sigma)), np.zeros(owned))
        self._rise = still + vertical_velocity(sigma)

    def diagnostics(self) -> dict[str, float]:
        """Means over the footprint."""
        thermal, nodes = self.thermal, self.thermal.mesh.nodes(1)
        temperature, _, water = thermal.phases()
        maps = {
            "basal_temperature_K": temperature[:, 0],
            "basal_water_fraction": water[:, 0],
            "basal_melt_rate_m_per_yr": thermal.melt_rate,
            "basal_water_m": thermal.basal_water,
        }
        area = nodes.integrate(np.ones(nodes.size))
        return {name: nodes.integrate(values) / area for name, values in maps.items()}

    def advance(self, time: float, step: float, /) -> float:
        """An infinite step gives the steady state for the forcing at `time`, without seasons."""
        thickness, end = self.thermal.mesh.thickness, time + step if step < np.inf else time
        return self.thermal.advance(self._transport, self._heat, self._rise, thickness, end, step)

    @property
    def comm(self) -> MPI.Comm:
        return self.thermal.mesh.comm

    def setup_arrays(self) -> dict[str, np.ndarray]:
        return self.thermal.mesh.setup_arrays()

    def stored(self) -> dict[str, Stored]:
        return self.thermal.stored()

    def snapshot(self) -> Snapshot:
        return self.thermal.snapshot()
