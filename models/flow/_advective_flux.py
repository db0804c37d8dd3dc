"""The flux of a model that solves for its velocity: that velocity times an upwind thickness."""

from collections.abc import Callable

import basix
import numpy as np
from dolfinx import fem
from scipy import sparse

from cryofem.forms._spaces import ColumnSpace, columns
from cryofem.forms._vertical import Profile
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._partition import incidence
from cryofem.models.flow._flux import HalfFluxes, Heat, MassFlux, Transport


class AdvectiveFlux(MassFlux):
    """The velocity is that of the step's start, averaged over each cell's ice.

    The thickness on a face is the upstream one at the step's end, times the ratio that van Leer's
    limiter gives at its start. That is of second order in space, linear, and positive.
    """

    def __init__(self, velocity: fem.Function, heat: Callable[[Profile], Heat]) -> None:
        space = velocity.function_space
        mesh = space.extruded
        dual, vertices = mesh._dual, mesh._nodes(1)
        self._profile, self._heat = space.profile, heat
        horizontal = columns(velocity)[..., : mesh._dimension]
        in_cells = _cell_means(space, horizontal)
        half_speeds = np.einsum("hld,hd->hl", in_cells[dual.cell], dual.normal)
        sums: sparse.csr_array = incidence(dual.edge[:, None], len(dual.tail)).T
        self._edge_speeds = sums @ half_speeds
        at_vertices = vertices.interpolate(space.nodes, horizontal)
        self._leaving = np.einsum("nld,nd->nl", at_vertices, dual.outward)[: vertices.owned]
        weights = self._profile.weights
        super().__init__(dual, self._leaving @ weights, np.zeros(vertices.owned, dtype=bool))

        is_forward = self._edge_speeds @ weights > 0
        self._upstream = np.where(is_forward, dual.tail, dual.head)
        thickness = vertices.interpolate(mesh._geometry_nodes, mesh._thickness)
        sign = np.where(is_forward, 1, -1)
        ahead = sign * (thickness[dual.head] - thickness[dual.tail])
        slope = vertices.gradient(thickness)[self._upstream]
        behind = 2 * sign * np.sum(slope * dual.span, axis=1) - ahead
        product, own = ahead * behind, thickness[self._upstream]
        is_smooth = (product > 0) & (own > 0)
        change = np.divide(product, (ahead + behind) * own, np.zeros_like(own), where=is_smooth)
        self._ratio = np.clip(1 + change, 0, 2)

        corner = np.where(is_forward[dual.edge], dual.tail_corner, dual.head_corner)
        self._coefficients = half_speeds @ weights * self._ratio[dual.edge]
        self._derivatives = self._coefficients[:, None] * np.eye(mesh._dimension + 1)[corner]

    def __call__(self, thickness: FloatArray, _ground: FloatArray, /) -> HalfFluxes:
        self._thickness = thickness
        values = self._coefficients * thickness[self._upstream][self.dual.edge]
        return HalfFluxes(np.arange(len(values)), values, lambda: self._derivatives)

    def transport(self, rule: Profile) -> Transport:
        thickness, to_rule = self._thickness, self._profile.interpolation(rule.sigma).T
        density = (self._ratio * thickness[self._upstream])[:, None] * (self._edge_speeds @ to_rule)
        per_area = (thickness / self.dual.areas)[: len(self._leaving), None]
        spreading = self.dual.divergence(density) + per_area * (self._leaving @ to_rule)
        return Transport(density, spreading)

    def heat(self, rule: Profile) -> Heat:
        return self._heat(rule)


def _cell_means(space: ColumnSpace, values: FloatArray) -> FloatArray:
    """∫ H u / ∫ H over each cell, at each level."""
    mesh, lattice = space.extruded, space.nodes.lattice
    geometry = mesh._geometry_nodes
    points, weights = basix.make_quadrature(lattice.element.cell_type, 4)
    moments = (geometry.lattice.basis(points).T * weights) @ lattice.basis(points)
    shares = (mesh._surface.array - mesh._base.array)[geometry.cell_nodes] @ moments
    shares /= shares.sum(axis=1, keepdims=True)
    return np.einsum("cn,cnld->cld", shares, values[space.nodes.cell_nodes])
