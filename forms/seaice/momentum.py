"""The momentum of sea ice, and its mEVP iteration. Equations are those of Richter et al. (2023).

ρ H ∂v/∂t = div σ + A τ(v) + ρ H f e_z × (v_o − v)                                       (2)
τ(v) = C_o ρ_o |v_o − v| (v_o − v) + C_a ρ_a |v_a| v_a

Each subcycle projects `strain_rate` onto the stress space, takes `stress_update`, and then
`velocity_update` node by node. Integrals use (degree + 1)² Gauss points. Units are SI.

On a conformal map of scale k, the velocity is the true one, along the map's axes, and an area on
the ground is that on the map over k². The strain rate then takes the velocity on the map, which is
w = k v at the nodes, and a node's force is k times that on its test function.
"""

import ufl
from ufl.core.expr import Expr

from cryofem.forms.seaice.constants import SeaIceConstants

__all__ = ["air_stress", "coriolis_acceleration", "ocean_drag", "strain_rate", "stress_divergence"]


def strain_rate(velocity: Expr, scale: Expr | None = None) -> Expr:
    """ε = (∇v + ∇vᵀ)/2 in 1/s.

    On a map of `scale` k, give w = k v: then ε = sym ∇w − (w · ∇k/k) I, which is zero for a rigid
    turn of the planet.
    """
    if scale is None:
        return ufl.sym(ufl.grad(velocity))
    spreading = ufl.dot(velocity, ufl.grad(scale)) / scale
    return ufl.sym(ufl.grad(velocity)) - spreading * ufl.Identity(2)


def stress_divergence(stress: Expr, test: Expr, scale: Expr | None = None) -> Expr:
    """−σ : ε(φ) in Pa, for σ in N/m: the integrand of (div σ, φ) in (19)."""
    return -ufl.inner(stress, strain_rate(test, scale))


def air_stress(wind: Expr, constants: SeaIceConstants) -> Expr:
    """C_a ρ_a |v_a| v_a in Pa: the wind's part of τ in (2)."""
    return constants.air_drag * constants.air_density * ufl.sqrt(ufl.dot(wind, wind)) * wind


def ocean_drag(velocity: Expr, ocean: Expr, coefficient: Expr | float) -> Expr:
    """c |v_o − v| in Pa s/m. With c = C_o ρ_o, and times v_o − v, the ocean's part of τ in (2)."""
    relative = ocean - velocity
    return coefficient * ufl.sqrt(ufl.dot(relative, relative))


def coriolis_acceleration(velocity: Expr, ocean: Expr, coriolis: Expr | float) -> Expr:
    """f e_z × (v_o − v) in m/s², as in (2). The part with v_o stands for the tilt of the sea."""
    return coriolis * ufl.perp(ocean - velocity)


def stress_update(stress: Expr, target: Expr, test: Expr, alpha: Expr) -> Expr:
    """The integrand of (σ⁽ᵖ⁾, Ψ) in (19): σ moves towards the rheology's `target`, in N/m.

    It moves by 1/α as in the authors' code, where the paper prints 1/(1 + α).
    """
    return ufl.inner(stress + (target - stress) / alpha, test)


def fixed_terms(
    *,
    thickness: Expr,
    concentration: Expr,
    previous: Expr,
    wind: Expr,
    step: Expr,
    constants: SeaIceConstants,
) -> tuple[Expr, Expr, Expr]:
    """The parts of (23) that hold throughout a step, as `velocity_update` takes them.

    They are the mass ρ H, the drag Δt A C_o ρ_o, and the momentum ρ H vₙ₋₁ + Δt A τ_a.
    """
    mass = constants.ice_density * thickness
    drag = step * concentration * (constants.water_drag * constants.seawater_density)
    return mass, drag, mass * previous + step * concentration * air_stress(wind, constants)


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
    added: Expr | None = None,
    stiffness: Expr | None = None,
) -> Expr:
    """v⁽ᵖ⁾ at a node in m/s, by (23) with the forcing of (18). The ocean's drag is implicit.

    The `velocity` is v⁽ᵖ⁻¹⁾, and the `force` is the integral of `stress_divergence` over the node's
    lumped area, in Pa. `added` is a user's part of the residual at v⁽ᵖ⁻¹⁾, in Pa. With a 2 × 2
    `stiffness` S in Pa s/m, that part gains S (v⁽ᵖ⁾ − v⁽ᵖ⁻¹⁾).
    """
    resistance = ocean_drag(velocity, ocean, drag)
    turning = coriolis_acceleration(velocity, ocean, step * coriolis)
    impulse = mass * (beta * velocity + turning) + momentum + resistance * ocean + step * force
    inertia = (1 + beta) * mass + resistance
    if added is not None:
        impulse -= step * added
    if stiffness is None:
        return impulse * (1 / inertia)
    matrix = inertia * ufl.Identity(2) + step * stiffness
    return velocity + ufl.inv(matrix) * (impulse - inertia * velocity)
