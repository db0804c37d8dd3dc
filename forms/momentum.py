"""Terms that the stress balances share. u is the velocity and v its test function.

Every balance is written for the stress less its hydrostatic part, σ + ρ g (s − z) I. Gravity
then acts as the force −ρ g ∇s, and ice with a level surface feels none at all.
"""

import ufl
from ufl.core.expr import Expr

from cryofem.forms.geometry import Geometry, horizontal
from cryofem.forms.laws import BasalState, Constants, constant, specific_weight

__all__ = ["driving_force", "driving_stress", "front_pressure"]


def ice_weight(geometry: Geometry, constants: Constants) -> Expr:
    """ρ g in Pa/m."""
    return constant(specific_weight(constants), geometry.position)


def seawater_weight(geometry: Geometry, constants: Constants) -> Expr:
    """ρ_w g in Pa/m."""
    return constant(constants.seawater_density * constants.gravity, geometry.position)


def basal_state(speed: Expr, geometry: Geometry, constants: Constants) -> BasalState:
    """The water under the ice has the sea's pressure."""
    weight = ice_weight(geometry, constants)
    water = seawater_weight(geometry, constants) * ufl.max_value(
        geometry.water_level - geometry.base, 0
    )
    effective_pressure = ufl.max_value(weight * geometry.thickness - water, 0)
    return BasalState(
        speed=speed,
        thickness=geometry.thickness,
        position=geometry.position,
        height_above_flotation=effective_pressure / weight,
        effective_pressure=effective_pressure,
    )


def driving_stress(geometry: Geometry, constants: Constants) -> Expr:
    """ρ g H |∇s| in Pa."""
    slope = geometry.surface_slope
    return ice_weight(geometry, constants) * geometry.thickness * ufl.sqrt(ufl.dot(slope, slope))


def driving_force(v: Expr, surface_slope: Expr, geometry: Geometry, constants: Constants) -> Expr:
    """ρ g ∇s · v, over the volume."""
    along_slope = sum(slope * v[i] for i, slope in enumerate(surface_slope))
    return ice_weight(geometry, constants) * along_slope


def subgrid_slope(clearance: Expr, gap: Expr, grounded: Expr, geometry: Geometry) -> Expr:
    """∇s with its kink at a grounding line inside a cell, where the mesh has a chord.

    The true gap under the ice is the linear `clearance` where that is positive, which is where
    `grounded` is 0. The mesh's `gap` interpolates it between the vertices.
    """
    return geometry.surface_slope + horizontal((1 - grounded) * ufl.grad(clearance) - ufl.grad(gap))


def front_pressure(v: Expr, geometry: Geometry, constants: Constants) -> Expr:
    """(p_w − ρ g (s − z)) n · v over a front, with the sea's pressure p_w below its level.

    It is split into its mean over the depth and a rest, which is integrated by parts. The force is
    then exact in spite of the kink at the waterline; on a shelf it is a small difference.
    The rest bends the ice within about its thickness H of the front. A cell of length h ≫ H would
    answer with wiggles, so the rest is weighted by H²/(H² + h²).
    """
    waterline = ufl.min_value(geometry.water_level, geometry.surface)

    def primitive(z: Expr) -> Expr:
        wet = seawater_weight(geometry, constants) * ufl.max_value(waterline - z, 0) ** 2
        return (ice_weight(geometry, constants) * (geometry.surface - z) ** 2 - wet) / 2

    base, z = geometry.base, geometry.elevation
    mean = (primitive(geometry.surface) - primitive(base)) / geometry.thickness
    rest = primitive(z) - primitive(base) - mean * (z - base)
    *normal, _ = ufl.FacetNormal(geometry.domain)
    across = horizontal(ufl.JacobianInverse(geometry.domain) * ufl.FacetNormal(geometry.domain))
    rest *= 1 - 1 / (1 + geometry.thickness**2 * ufl.dot(across, across))
    return sum(n * (mean * v[i] - rest * v[i].dx(len(normal))) for i, n in enumerate(normal))
