"""Stokes ice whose base rests on the bed or floats (Cheng et al. 2020).

The indicator χ̃ = σ_nn + p_b is the normal stress plus the sea's pressure at the depth of the bed.
It is an unknown here, as the head ψ = χ̃/(ρ_w g) in m. Where it is negative the ice presses on the
bed. Where it is positive the base floats that far above the bed, under the pressure there.
On land p_b goes on linearly, to values below zero, which changes χ̃ but not the normal stress.
"""

import ufl
from ufl.core.expr import Expr

from cryofem.forms.geometry import Geometry, horizontal
from cryofem.forms.laws import Constants
from cryofem.forms.momentum import ice_weight, seawater_weight
from cryofem.forms.stokes import inverse_height, normal_stress

__all__ = [
    "basal_pressure",
    "base_kinematics",
    "base_momentum",
    "friction_step",
    "nitsche_step",
    "penetration",
]


def nitsche_step(on_bed: Expr, pressed: Expr) -> Expr:
    """H_N of Eq. (30): 1 where χ̃ < 0 in a cell that lies on the bed, and 0 elsewhere.

    `on_bed` is 1 in a cell whose corners all touched the bed at the step's start, and `pressed` is
    1 where χ̃ < 0. A cut cell is the paper's case i if it is on the bed, and its case ii if not.
    """
    return on_bed * pressed


def friction_step(on_bed: Expr, pressed: Expr) -> Expr:
    """H_β of Eq. (30): it steps at the line from 1 to ½ in case i, and from ½ to 0 in case ii."""
    return (on_bed + pressed) / 2


def basal_pressure(head: Expr, bed: Expr, geometry: Geometry, constants: Constants) -> Expr:
    """T = p_b − χ̃ − ρ g H: the push of the sea and the bed on the base, beyond the ice's weight."""
    depth = geometry.water_level - bed
    weight = ice_weight(geometry, constants) * geometry.thickness
    return seawater_weight(geometry, constants) * (depth - head) - weight


def penetration(
    pressure: Expr, u: Expr, p: Expr, viscosity: Expr, geometry: Geometry, penalty: Expr
) -> Expr:
    """(T + σ_nn) h/(γ η): the u·n at which Nitsche's traction −σ_nn + γ η/h u·n equals T."""
    n = ufl.FacetNormal(geometry.domain)
    mismatch = pressure + normal_stress(u, p, viscosity, n)
    return mismatch / (penalty * viscosity * inverse_height(n, geometry))


def base_momentum(pressure: Expr, sinking: Expr, v: Expr, viscosity: Expr, n: Expr) -> Expr:
    """T v·n − g σ_nn(v), over the base. `sinking` g is the `penetration` on the grounded part."""
    return pressure * ufl.dot(v, n) - sinking * normal_stress(v, 0, viscosity, n)


def base_kinematics(u: Expr, sinking: Expr, test: Expr, n: Expr) -> Expr:
    """(u·n − g) φ over the base. With ∫ (∂z_b/∂t − melt) φ over the map, this is zero."""
    return (ufl.dot(u, n) - sinking) * test


def carried_shear(traction: Expr, v: Expr, geometry: Geometry) -> Expr:
    """−τ (s − z)/H · ∂v/∂z over the volume: a drag τ on the base, and an equal push on the column.

    The shear of friction softens the ice up to the line, and so sets the flux there. It ends within
    a layer thinner than the ice. A mesh that cannot hold that layer sees the stiffer floating ice
    instead, unless these forces, which have no resultant, carry the shear a few cells seaward.
    """
    shear = ufl.dot(horizontal(traction), horizontal(v).dx(len(v) - 1))
    return -geometry.depth / geometry.thickness * shear
