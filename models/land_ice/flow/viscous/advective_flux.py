"""The flux of a model that solves for its velocity: that velocity times an upwind thickness."""

from collections.abc import Callable
from functools import cache

import basix
import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray
from cryofem.forms.elements import ColumnSpace, Profile, columns
from cryofem.kernels import ColumnGraph, ColumnMatrix, Layout
from cryofem.meshes.columns import DualMesh
from cryofem.meshes.footprints import CELL_TYPES, lagrange
from cryofem.models.land_ice.flow.common import HalfFluxes, Heat, MassFlux, Transport
from cryofem.models.land_ice.geometry import Body


class AdvectiveFlux(MassFlux):
    """The velocity is averaged over each cell's ice, whose thickness is `start` at the outset.

    The thickness on a face is the upstream one at the step's end, times the ratio that van Leer's
    limiter gives at its start. That is of second order in space, linear, and positive.
    Ice crosses a front of the `body` at the front's speed, and does not move on from there.
    """

    def __init__(
        self, velocity: fem.Function, heat: Callable[[Profile], Heat], start: FloatArray, body: Body
    ) -> None:
        space = velocity.function_space
        mesh = space.extruded
        dual, vertices = mesh.dual, mesh.nodes(1)
        self._profile, self._heat = space.profile, heat
        horizontal = columns(velocity)[..., : mesh.dimension]
        self.shares = _shares(space, start, body)
        in_cells = np.einsum("cn,cnld->cld", self.shares, horizontal[space.nodes.cell_nodes])
        weights = self._profile.weights
        self.mean_velocity = weights @ in_cells
        self.normals = _normals(dual, body, self.mean_velocity)
        half_speeds = np.einsum("hld,hd->hl", in_cells[dual.cell], self.normals)
        self._edge_speeds = dual.sum_of_halves @ half_speeds
        at_vertices = vertices.interpolate(space.nodes, horizontal)
        self.outward = dual.outward * body.vertices[:, None]
        self._leaving = np.einsum("nld,nd->nl", at_vertices, self.outward)[: vertices.owned]
        super().__init__(dual, self._leaving @ weights)

        is_forward = self._edge_speeds @ weights > 0
        self.upstream = np.where(is_forward, dual.tail, dual.head)
        thickness = vertices.interpolate(mesh.geometry_nodes, start)
        sign = np.where(is_forward, 1, -1)
        ahead = sign * (thickness[dual.head] - thickness[dual.tail])
        slope = (vertices.gradient(thickness) * dual.scales[:, None])[self.upstream]
        behind = 2 * sign * np.sum(slope * dual.span, axis=1) - ahead
        product, own = ahead * behind, thickness[self.upstream]
        is_smooth = (product > 0) & (own > 0)
        change = np.divide(product, (ahead + behind) * own, np.zeros_like(own), where=is_smooth)
        self.ratio = np.clip(1 + change, 0, 2)
        if not body.is_whole:
            self.ratio[body.at_front[self.upstream]] = 1
            self.ratio[~body.vertices[self.upstream]] = 0

        corner = np.where(is_forward[dual.edge], dual.tail_corner, dual.head_corner)
        self._coefficients = half_speeds @ weights * self.ratio[dual.edge]
        self._derivatives = self._coefficients[:, None] * np.eye(mesh.dimension + 1)[corner]

    def __call__(self, thickness: FloatArray, _ground: FloatArray, /) -> HalfFluxes:
        self.thickness = thickness
        values = self._coefficients * thickness[self.upstream][self.dual.edge]
        return HalfFluxes(np.arange(len(values)), values, lambda: self._derivatives)

    def transport(self, rule: Profile) -> Transport:
        thickness, to_rule = self.thickness, self._profile.interpolation_to(rule)
        density = (self.ratio * thickness[self.upstream])[:, None] * (self._edge_speeds @ to_rule)
        per_area = (thickness / self.dual.areas)[: len(self._leaving), None]
        spreading = self.dual.divergence(density) + per_area * (self._leaving @ to_rule)
        return Transport(density, spreading)

    def heat(self, rule: Profile) -> Heat:
        return self._heat(rule)


class VelocityDerivative:
    """That of the flux out of each owned control volume.

    Attributes:
        matrix: Refilled by `update`.
    """

    def __init__(self, space: ColumnSpace) -> None:
        self._space, self._vertices = space, space.extruded.nodes(1)
        graph, self._links = ColumnGraph.of_cells(self._vertices, space.nodes)
        self.matrix = ColumnMatrix(graph, Layout(1, 0, 1), Layout(1, 0, space.column_size))
        corners = np.arange(self._links.shape[1])
        self._to_itself = np.zeros(self._vertices.size, dtype=int)
        self._to_itself[self._vertices.cell_nodes] = self._links[:, corners, corners]

    def update(self, flux: AdvectiveFlux, inflow_thickness: FloatArray) -> None:
        """For the thickness of the flux's last call."""
        dual, space, own = flux.dual, self._space, slice(self._vertices.owned)
        on_face = (flux.ratio * flux.thickness[flux.upstream])[dual.edge]
        slopes = (on_face[:, None] * flux.shares[dual.cell])[..., None] * flux.normals[:, None]
        by_mean = np.zeros((len(self.matrix.blocks) + 1, slopes.shape[2]))
        np.add.at(by_mean, self._links[dual.cell, dual.tail_corner], slopes)
        np.subtract.at(by_mean, self._links[dual.cell, dual.head_corner], slopes)
        crossing = np.where(flux.leaving > 0, flux.thickness[own], inflow_thickness[own])
        by_mean[self._to_itself[own]] += crossing[:, None] * flux.outward[own]
        blocks = self.matrix.blocks.reshape(-1, space.levels, space.width)
        blocks[..., : slopes.shape[2]] = space.profile.weights[:, None] * by_mean[:-1, None]


def _shares(space: ColumnSpace, thickness: FloatArray, body: Body) -> FloatArray:
    """∫ H φ / ∫ H over each cell, for the basis function φ of each of its nodes.

    In a cell outside the body, the corners that belong to the body count alike.
    """
    mesh, geometry = space.extruded, space.extruded.geometry_nodes
    moments = _moments(mesh.dimension, geometry.degree, space.nodes.degree)
    shares = mesh.meshed_thickness(thickness)[geometry.cell_nodes] @ moments
    if not body.is_whole:
        corners = mesh.nodes(1).cell_nodes[~body.cells]
        shares[~body.cells] = 0
        shares[~body.cells, : corners.shape[1]] = body.vertices[corners]
    totals = shares.sum(axis=1, keepdims=True)
    return shares / np.where(totals > 0, totals, 1)


def _normals(dual: DualMesh, body: Body, velocity: FloatArray) -> FloatArray:
    """The halves' area vectors, with a circulation added in the triangles along a front.

    Ice that moves along the front would leave the body through one half, and not return through
    the next. The circulation, which has no divergence, cancels the lesser of the two.
    """
    if body.is_whole or velocity.shape[1] == 1:
        return dual.normal
    is_inside = body.vertices[dual.vertices.cell_nodes]
    count = is_inside.sum(axis=1)
    cells = np.flatnonzero((count == 1) | (count == 2))
    lone = (is_inside[cells] == (count[cells, None] == 1)).argmax(axis=1)
    slopes = dual.slopes[cells[:, None], (lone[:, None] + np.arange(3)) % 3]
    from_lone = (
        (slopes[:, 1:] - slopes[:, :1]) * dual.vertices.true_cell_sizes[cells, None, None] / 3
    )
    first, second = np.einsum("chd,cd->hc", from_lone, velocity[cells])
    lesser = np.where((abs(first) < abs(second))[:, None], -from_lone[:, 0], from_lone[:, 1])
    circulation = np.zeros_like(velocity)
    circulation[cells] = lesser * (first * second < 0)[:, None]
    sense = np.where(dual.head_corner == (dual.tail_corner + 1) % 3, 1, -1)
    return dual.normal + sense[:, None] * circulation[dual.cell]


@cache
def _moments(dimension: int, *degrees: int) -> FloatArray:
    points, weights = basix.make_quadrature(CELL_TYPES[dimension], 4)
    first, second = (
        lagrange(CELL_TYPES[dimension], k).tabulate(0, points)[0, ..., 0] for k in degrees
    )
    return np.asarray((first.T * weights) @ second)
