"""The momentum of sea ice, and its mEVP iteration (Bouillon et al. 2013).

ρ H ∂v/∂t = div σ + A (C_a ρ_a |v_a| v_a + C_o ρ_o |v_o − v| (v_o − v)) + ρ H f e_z × (v_o − v)

Each subcycle projects ε(v) onto the stress space, projects the rheology's stress at that strain
rate, moves σ towards it by 1/α, and updates v node by node. Integrals use (degree + 1)² Gauss
points.

On a conformal map of scale k, the velocity is the true one, along the map's axes, and an area on
the ground is that on the map over k². The strain rate then takes the velocity on the map, which is
w = k v at the nodes, and a node's force is k times that on its test function.
"""

from dataclasses import asdict, dataclass

import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.forms.laws import require_positive

_EARTH_ROTATION = 7.292115e-5  # rad/s


class _NorthPoles(float):
    """The Coriolis parameter where none is given, and no latitude known."""


@dataclass(frozen=True, kw_only=True)
class SeaIceConstants:
    """Densities in kg/m³, drag coefficients, and the Coriolis parameter in 1/s.

    Unless that is given, it follows the latitude on a grid with a `crs`.
    """

    ice_density: float = 900.0
    air_density: float = 1.3
    seawater_density: float = 1026.0
    air_drag: float = 1.2e-3
    water_drag: float = 5.5e-3
    coriolis: float = _NorthPoles(1.46e-4)

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            is_density = name.endswith("density")
            require_positive(
                **{name: abs(value) if name == "coriolis" else value}, or_zero=not is_density
            )


def follows_latitude(constants: SeaIceConstants) -> bool:
    """Whether the Coriolis parameter was left to the map."""
    return isinstance(constants.coriolis, _NorthPoles)


def coriolis_parameter(latitude: ArrayLike) -> FloatArray:
    """f = 2 Ω sin φ in 1/s, from degrees."""
    return np.asarray(2 * _EARTH_ROTATION * np.sin(np.radians(latitude)))


def strain_rate(velocity: Expr, scale: Expr | None = None) -> Expr:
    """sym ∇v or, on a map of scale k, sym ∇w − (w · ∇k/k) I. A rigid turn has none."""
    if scale is None:
        return ufl.sym(ufl.grad(velocity))
    spreading = ufl.dot(velocity, ufl.grad(scale)) / scale
    return ufl.sym(ufl.grad(velocity)) - spreading * ufl.Identity(2)


def stress_divergence(stress: Expr, test: Expr, scale: Expr | None = None) -> Expr:
    """−σ : ε(φ). Over a node's lumped area, its integral is the `force` of `velocity_update`."""
    return -ufl.inner(stress, strain_rate(test, scale))


def fixed_terms(
    *,
    thickness: Expr,
    concentration: Expr,
    previous: Expr,
    wind: Expr,
    step: Expr,
    constants: SeaIceConstants,
) -> tuple[Expr, Expr, Expr]:
    """What `velocity_update` takes as its mass, drag and momentum, throughout a step."""
    c = constants
    mass = c.ice_density * thickness
    air_stress = c.air_drag * c.air_density * ufl.sqrt(ufl.dot(wind, wind)) * wind
    drag = step * concentration * (c.water_drag * c.seawater_density)
    return mass, drag, mass * previous + step * concentration * air_stress


def velocity_update(
    *,
    velocity: Expr,
    force: Expr,
    mass: Expr,
    drag: Expr,
    momentum: Expr,
    ocean: Expr,
    step: Expr,
    beta: Expr,
    coriolis: Expr | float,
) -> Expr:
    """The next iterate at a node, with the ocean's drag implicit."""
    relative = ocean - velocity
    resistance = drag * ufl.sqrt(ufl.dot(relative, relative))
    turning = step * coriolis * ufl.perp(relative)
    impulse = mass * (beta * velocity + turning) + momentum + resistance * ocean + step * force
    return impulse * (1 / ((1 + beta) * mass + resistance))
