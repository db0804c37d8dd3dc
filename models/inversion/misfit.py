"""How far a model's surface speed or velocity lies from the observed one."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.meshes.columns import MapValues, Nodes
from cryofem.models.inversion.surface import surface_velocity
from cryofem.models.land_ice.flow.common import Flow

type Components = MapValues | tuple[MapValues, ...]
"""One map, or one for each horizontal component."""

_SLOW = 1.0  # m/yr, below which a ratio of speeds means little
_RELATIVE_ERROR = 0.02


class NothingObserved(InputError):
    """No ice lies where a speed above zero was observed."""


@dataclass(frozen=True)
class Observed:
    """The speed or the velocity's components, and their standard errors, in m/yr; NaN in a gap."""

    values: Components
    error: Components | None = None


class Misfit:
    """½ mean[Σ ((u − u_obs)/σ)² + w ln²((|u| + 1 m/yr)/(|u_obs| + 1 m/yr))], on the ice with data.

    u is the speed, or each component in turn. Without errors, σ is U for a speed and
    0.02 (U + |u_obs|) for a component, where U is the root mean square of the observed speed.

    Attributes:
        has_errors: Whether σ is an error, and not only the scale U.
        at_rest: How many nodes inside the footprint count with an observed speed of exactly zero.
    """

    def __init__(self, flow: Flow, observed: Observed | MapValues, relative_weight: float) -> None:
        mesh, nodes = flow.mesh, flow.space.nodes
        given = observed if isinstance(observed, Observed) else Observed(observed)
        self._flow, self._relative_weight, own = flow, relative_weight, slice(nodes.owned)
        self._is_vector = _are_components(given.values, mesh.dimension)
        self.has_errors = self._is_vector or given.error is not None
        known = _sampled(nodes, given.values, "observed_speed")[own]
        if not self._is_vector and mesh.comm.allreduce(np.count_nonzero(known < 0)):
            raise InputError("observed_speed is negative somewhere: give NaN where there is none")
        if _are_components(given.error, mesh.dimension) and not self._is_vector:
            raise InputError("error has components, but observed_speed has none")
        errors = _sampled(nodes, 1.0 if given.error is None else given.error, "error")[own]
        is_ice = nodes.interpolate(mesh.geometry_nodes, mesh.thickness) > mesh.minimum_thickness
        is_ice &= flow.cover().body.nodes(nodes)
        counts = is_ice[own] & ~np.isnan(known + errors).any(axis=1)
        if mesh.comm.allreduce(np.count_nonzero(errors[counts] <= 0)):
            raise InputError("error must be positive: give NaN where there is no observation")
        sizes = np.repeat(nodes.cell_sizes, nodes.cell_nodes.shape[1])
        self._weights = np.bincount(nodes.cell_nodes.ravel(), sizes, nodes.size)[own] * counts
        self._weights /= mesh.comm.allreduce(self._weights.sum()) or 1
        self._known = np.nan_to_num(known)
        self._known_speed = np.linalg.norm(self._known, axis=1)
        is_at_rest = counts & (self._known_speed == 0) & ~nodes.on_boundary()[own]
        self.at_rest: int = mesh.comm.allreduce(np.count_nonzero(is_at_rest))
        scale = math.sqrt(self._mean(self._known_speed**2))
        if scale == 0:
            raise NothingObserved("observed_speed has no value above zero on the ice")
        if given.error is None and self._is_vector:
            errors = _RELATIVE_ERROR * (scale + self._known_speed[:, None])
        self._errors = np.where(counts[:, None] & self.has_errors, errors, scale)

    @property
    def root_mean_square(self) -> float:
        """Of the speed's difference, or of the length of the velocity's, in m/yr."""
        return math.sqrt(self._mean(np.sum(self._compared()[2] ** 2, axis=1)))

    @property
    def chi_squared(self) -> float:
        """The mean of ((u − u_obs)/σ)² over the ice and the components."""
        return self._mean(np.mean((self._compared()[2] / self._errors) ** 2, axis=1))

    def __call__(self) -> tuple[float, FloatArray]:
        """The value, and its derivative by the `surface_velocity`."""
        direction, speed, difference = self._compared()
        relative = np.log((speed + _SLOW) / (self._known_speed + _SLOW))
        slope = difference / self._errors**2 * (1 if self._is_vector else direction)
        slope += (self._relative_weight * relative / (speed + _SLOW))[:, None] * direction
        squares = np.sum((difference / self._errors) ** 2, axis=1)
        value = self._mean(squares + self._relative_weight * relative**2) / 2
        return value, self._weights[:, None] * slope

    def _compared(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The model's direction and speed, and u − u_obs."""
        velocity = surface_velocity(self._flow)
        speed = np.sqrt(np.sum(velocity**2, axis=1, keepdims=True) + (0.01 * _SLOW) ** 2)
        modelled = velocity if self._is_vector else speed
        return velocity / speed, speed[:, 0], modelled - self._known

    def _mean(self, values: FloatArray) -> float:
        return float(self._flow.comm.allreduce(self._weights @ values))


def _are_components(given: object, dimension: int) -> bool:
    """Any longer row of numbers is a map, with a value for each node."""
    return isinstance(given, tuple | list) and (
        len(given) <= dimension or not all(isinstance(part, Real) for part in given)
    )


def _sampled(nodes: Nodes, given: Components, name: str) -> FloatArray:
    """With a column for each component, or with one."""
    if not _are_components(given, nodes.dimension):
        return nodes.sample(given, name, gaps=True)[:, None]  # type: ignore[arg-type]
    assert isinstance(given, tuple | list)
    if len(given) != nodes.dimension:
        raise InputError(
            f"{name} needs one component for each of the map's axes ({nodes.dimension}), "
            f"not {len(given)}"
        )
    return np.column_stack([nodes.sample(part, name, gaps=True) for part in given])
