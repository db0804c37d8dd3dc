"""The momentum of sea ice, and its mEVP iteration (Bouillon et al. 2013).

ρ H ∂v/∂t = div σ + A (C_a ρ_a |v_a| v_a + C_o ρ_o |v_o − v| (v_o − v)) + ρ H f e_z × (v_o − v)

Each subcycle projects ε(v) onto the stress space, projects the rheology's stress at that strain
rate, moves σ towards it by 1/α, and updates v node by node. Integrals use (degree + 1)² Gauss
points.
"""

from dataclasses import asdict, dataclass

import ufl
from ufl.core.expr import Expr

from cryofem.forms._laws import require_positive


@dataclass(frozen=True, kw_only=True)
class SeaIceConstants:
    """Densities in kg/m³, drag coefficients, and the Coriolis parameter in 1/s."""

    ice_density: float = 900.0
    air_density: float = 1.3
    seawater_density: float = 1026.0
    air_drag: float = 1.2e-3
    water_drag: float = 5.5e-3
    coriolis: float = 1.46e-4

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            is_density = name.endswith("density")
            require_positive(
                **{name: abs(value) if name == "coriolis" else value}, or_zero=not is_density
            )


def strain_rate(velocity: Expr) -> Expr:
    return ufl.sym(ufl.grad(velocity))


def stress_divergence(stress: Expr, test: Expr) -> Expr:
    """−σ : ∇φ. Over a node's lumped area, its integral is the `force` of `velocity_update`."""
    return -ufl.inner(stress, ufl.grad(test))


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
    constants: SeaIceConstants,
) -> Expr:
    """The next iterate at a node, with the ocean's drag implicit."""
    relative = ocean - velocity
    resistance = drag * ufl.sqrt(ufl.dot(relative, relative))
    turning = step * constants.coriolis * ufl.perp(relative)
    impulse = mass * (beta * velocity + turning) + momentum + resistance * ocean + step * force
    return impulse * (1 / ((1 + beta) * mass + resistance))
