"""How far a model's surface speed lies from the observed one."""

import math

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.forms.elements import columns
from cryofem.meshes.columns import MapValues
from cryofem.models.land_ice.flow.common import Flow

_SLOW = 1.0  # m/yr, below which a ratio of speeds means little


class NothingObserved(InputError):
    """No ice lies where a speed above zero was observed."""


class Misfit:
    """½ mean[((u − u_obs)/U)² + w ln²((u + 1 m/yr)/(u_obs + 1 m/yr))], over the ice with data.

    U is the root mean square of the observed speed. The first term fits fast ice, the second slow.

    Attributes:
        observed: At the velocity's nodes; NaN in a gap.
    """

    def __init__(self, flow: Flow, observed: MapValues, relative_weight: float) -> None:
        mesh, nodes = flow.mesh, flow.space.nodes
        self._flow, self._relative_weight, self._own = flow, relative_weight, slice(nodes.owned)
        self.observed = nodes.sample(observed, "observed_speed", gaps=True)
        if mesh.comm.allreduce(np.count_nonzero(self.observed < 0)):
            raise InputError("observed_speed is negative somewhere: give NaN where there is none")
        is_ice = nodes.interpolate(mesh.geometry_nodes, mesh.thickness) > mesh.minimum_thickness
        is_ice &= flow.cover().body.nodes(nodes)
        sizes = np.repeat(nodes.cell_sizes, nodes.cell_nodes.shape[1])
        areas = np.bincount(nodes.cell_nodes.ravel(), sizes, nodes.size)
        self._weights = (areas * (is_ice & ~np.isnan(self.observed)))[self._own]
        total = mesh.comm.allreduce(self._weights.sum())
        self._known = np.nan_to_num(self.observed[self._own])
        self._weights /= total or 1
        self._scale = math.sqrt(self._mean(self._known**2))
        if self._scale == 0:
            raise NothingObserved("observed_speed has no value above zero on the ice")

    @property
    def root_mean_square(self) -> float:
        """Of u − u_obs, in m/yr."""
        return math.sqrt(self._mean((self._surface()[1] - self._known) ** 2))

    def __call__(self) -> tuple[float, FloatArray]:
        """The value, and its derivative by the owned velocities."""
        velocity, speed = self._surface()
        absolute = (speed - self._known) / self._scale
        relative = np.log((speed + _SLOW) / (self._known + _SLOW))
        slope = absolute / self._scale + self._relative_weight * relative / (speed + _SLOW)
        derivative = np.zeros_like(columns(self._flow.velocity)[self._own])
        derivative[:, -1, : velocity.shape[1]] = (self._weights * slope / speed)[:, None] * velocity
        return self._mean(absolute**2 + self._relative_weight * relative**2) / 2, derivative

    def _surface(self) -> tuple[FloatArray, FloatArray]:
        velocity = columns(self._flow.velocity)[self._own, -1, : self._flow.mesh.dimension]
        return velocity, np.sqrt(np.sum(velocity**2, axis=1) + (0.01 * _SLOW) ** 2)

    def _mean(self, values: FloatArray) -> float:
        return float(self._flow.comm.allreduce(self._weights @ values))
