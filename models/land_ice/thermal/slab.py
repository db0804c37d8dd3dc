"""Enthalpy in ice whose geometry and flow are given."""

from collections.abc import Callable

import numpy as np

from cryofem.base import FloatArray
from cryofem.models.core import Stored
from cryofem.models.land_ice.flow.common import Heat, Transport
from cryofem.models.land_ice.thermal.enthalpy import Enthalpy

type OfHeight = Callable[[FloatArray], FloatArray | float]


class PrescribedSlab:
    """Columns with a vertical velocity (m/yr) and a heating (J/(m³ yr)), as functions of σ."""

    _time_unit = "yr"
    _first_step, _usual_step = 0.1, None

    def __init__(self, thermal: Enthalpy, vertical_velocity: OfHeight, heating: OfHeight) -> None:
        self.thermal, mesh, sigma = thermal, thermal.mesh, thermal._rule.sigma
        self._comm, self._setup_arrays, self._state = mesh.comm, mesh._arrays, self._arrays
        owned = mesh._nodes(1).owned
        still = np.zeros((owned, len(sigma)))
        self._transport = Transport(np.zeros((len(mesh._dual.tail), len(sigma))), still)
        self._heat = Heat(mesh._thickness[:owned, None] * (still + heating(sigma)), np.zeros(owned))
        self._rise = still + vertical_velocity(sigma)

    def diagnostics(self) -> dict[str, float]:
        """Means over the footprint."""
        thermal, nodes = self.thermal, self.thermal.mesh._nodes(1)
        temperature, _, water = thermal._phases()
        maps = {
            "basal_temperature_K": temperature[:, 0],
            "basal_water_fraction": water[:, 0],
            "basal_melt_rate_m_per_yr": thermal._melt_rate,
            "basal_water_m": thermal._basal_water,
        }
        area = nodes.integrate(np.ones(nodes.size))
        return {name: nodes.integrate(values) / area for name, values in maps.items()}

    def _advance(self, time: float, step: float) -> float:
        """An infinite step gives the steady state for the forcing at `time`, without seasons."""
        thickness, end = self.thermal.mesh._thickness, time + step if step < np.inf else time
        return self.thermal._advance(self._transport, self._heat, self._rise, thickness, end, step)

    def _arrays(self) -> dict[str, Stored]:
        return self.thermal._state()

    def _state_changed(self) -> None:
        """Nothing derives from the state."""
