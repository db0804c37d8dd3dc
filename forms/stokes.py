"""The Stokes equations: div(2 η ε(u)) − ∇p = ρ g ∇s and div u = 0.

p is the pressure less ρ g (s − z), in Pa; q is its test function.
"""

import itertools

import numpy as np
import ufl
from ufl.core.expr import Expr

from cryofem.forms.geometry import Geometry
from cryofem.forms.laws import constant

__all__ = [
    "bed_pressure",
    "impenetrability",
    "incompressibility",
    "normal_stress",
    "pressure_stabilisation",
    "sliding_velocity",
    "strain_rate",
    "stress_divergence",
    "surface_stabilisation",
]


def strain_rate(u: Expr) -> Expr:
    """ε(u) in 1/yr."""
    return ufl.sym(ufl.grad(u))


def sliding_velocity(u: Expr, geometry: Geometry) -> Expr:
    """The part of u along the bed."""
    return u - ufl.dot(u, geometry.bed_normal) * geometry.bed_normal


def stress_divergence(u: Expr, p: Expr, v: Expr, viscosity: Expr) -> Expr:
    """2 η ε(u) : ε(v) − p div v, over the volume."""
    return 2 * viscosity * ufl.inner(strain_rate(u), strain_rate(v)) - p * ufl.div(v)


def incompressibility(u: Expr, q: Expr) -> Expr:
    """−q div u, over the volume."""
    return -q * ufl.div(u)


def normal_stress(u: Expr, p: Expr | float, viscosity: Expr, n: Expr) -> Expr:
    """σ_nn = 2 η ε_nn(u) − p."""
    return 2 * viscosity * ufl.dot(n, strain_rate(u) * n) - p


def inverse_height(n: Expr, geometry: Geometry) -> Expr:
    """1/h, with h the cell's extent along n."""
    across = ufl.JacobianInverse(geometry.domain) * n
    return ufl.sqrt(ufl.dot(across, across))


def nitsche_penalty(degree: int) -> float:
    """γ for a velocity of this vertical degree."""
    return 10.0 * (degree + 1) ** 2


def impenetrability(u: Expr, v: Expr, viscosity: Expr, geometry: Geometry, degree: int) -> Expr:
    """Nitsche's viscous terms for u · n = 0, over the bed.

    −2 η (ε_nn(u) v·n + ε_nn(v) u·n) + γ η/h (u·n)(v·n), with h the cell's height across the bed.
    """
    n = geometry.bed_normal
    stiffness = constant(nitsche_penalty(degree), n) * viscosity * inverse_height(n, geometry)
    u_n, v_n = ufl.dot(u, n), ufl.dot(v, n)
    stress, test_stress = (normal_stress(w, 0, viscosity, n) for w in (u, v))
    return stiffness * u_n * v_n - stress * v_n - test_stress * u_n


def bed_pressure(p: Expr, v: Expr, geometry: Geometry) -> Expr:
    """Nitsche's pressure term p v·n, over the bed; with (q, u) it joins incompressibility.

    Here n is each face's own normal, so that no mass crosses the bed of the mesh.
    """
    return p * ufl.dot(v, ufl.FacetNormal(geometry.domain))


def surface_stabilisation(
    change: Expr, v: Expr, rise: Expr, load: Expr, geometry: Geometry
) -> Expr:
    """FSSA: ρ g Δt (r + δu·n/n_z) v·n over the surface; `load` is ρ g Δt.

    This is the weight of the ice that the coming step adds. r is the rate at which the former
    velocity would raise the surface, and δu the `change` from that velocity. Löfgren et al. (2022)
    have a + u·n/n_z, which on flat faces does not vanish in a steady state, and test it with v_z;
    with v·n it is the exact change of gravity's work, and symmetric.
    """
    n = ufl.FacetNormal(geometry.domain)
    return load * (rise + ufl.dot(change, n) / n[len(n) - 1]) * ufl.dot(v, n)


def pressure_stabilisation(p: Expr, q: Expr, viscosity: Expr, geometry: Geometry) -> Expr:
    """Σ (e·∇p)(e·∇q)/(12 η) over the cell's edge directions e, for equal-order elements.

    Each direction is weighted by its own length, so flat cells are not over-damped vertically.
    The 1/12 makes it the variance of p within a cell (Dohrmann and Bochev 2004).
    """
    dimension = geometry.position.ufl_shape[0]
    corners = np.eye(dimension, k=-1)
    edges = np.array([np.subtract(a, b) for a, b in itertools.combinations(corners, 2)])
    metric = edges.T @ edges * (dimension - 1) / len(edges)
    metric[-1, -1] = 1
    jacobian = ufl.Jacobian(geometry.domain)
    along_p, along_q = jacobian.T * ufl.grad(p), jacobian.T * ufl.grad(q)
    return ufl.dot(along_p, ufl.as_matrix(metric.tolist()) * along_q) / (12 * viscosity)
