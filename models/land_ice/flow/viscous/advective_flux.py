"""The flux of a model that solves for its velocity: that velocity times an upwind thickness."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from cryofem.base import FloatArray
from cryofem.forms.elements import Profile
from cryofem.kernels import ColumnGraph, ColumnMatrix, Layout
from cryofem.meshes.columns import ColumnMesh, Nodes
from cryofem.models.land_ice.flow.common import HalfFluxes, Heat, MassFlux, Transport
from cryofem.models.land_ice.flow.viscous.faces import Faces


class AdvectiveFlux(MassFlux):
    """The velocity is averaged over each cell's ice.

    The thickness on a face is the upstream one at the step's end, times the ratio that van Leer's
    limiter gives at its start. That is of second order in space, linear, and positive.
    Ice crosses a front of the body at the front's speed, and does not move on from there.

    Args:
        velocity: The horizontal one, at the nodes and at the levels of the `profile`.
        profiles: Gives a further factor at any heights, for a velocity that is a depth mean.
        lag: At each vertex, the ratio of its mean thickness in the step to that at the end.
    """

    def __init__(
        self,
        faces: Faces,
        velocity: FloatArray,
        profile: Profile,
        profiles: Callable[[FloatArray], FloatArray | None],
        heat: Callable[[Profile], Heat],
        lag: FloatArray | None = None,
    ) -> None:
        dual = faces.dual
        self.faces, self._velocity, self._profile, self._heat = faces, velocity, profile, heat
        self._profiles = profiles
        mean = velocity[:, 0] if velocity.shape[1] == 1 else profile.weights @ velocity
        self.mean_velocity = faces.to_cells @ mean
        self.normals = faces.normals(self.mean_velocity)
        along = self.mean_velocity.take(dual.cell, axis=0) * self.normals
        self._half_speeds = along @ np.ones(along.shape[1])
        self._is_forward = dual.sum_of_halves @ self._half_speeds > 0
        self.upstream = np.where(self._is_forward, dual.tail, dual.head)
        self.ratio = np.where(self._is_forward, *faces.ratios)
        leaving = np.einsum("nd,nd->n", mean.take(faces.at_vertices, axis=0), faces.outward)
        self._leaving_lag = np.ones_like(leaving)
        if lag is not None:
            self.ratio *= lag[self.upstream]
            self._leaving_lag = np.where(leaving > 0, lag[: len(leaving)], 1)
        super().__init__(dual, leaving * self._leaving_lag)

    def __call__(self, thickness: FloatArray, _ground: FloatArray, /) -> HalfFluxes:
        self.thickness = thickness
        self.on_faces = (self.ratio * thickness[self.upstream])[self.dual.edge]
        values = self._half_speeds * self.on_faces
        return HalfFluxes(np.arange(len(values)), values, lambda: self._derivatives)

    def transport(self, rule: Profile) -> Transport:
        faces, dual, velocity = self.faces, self.dual, self._velocity
        thickness, to_rule = self.thickness, self._profile.interpolation_to(rule)
        if (profiles := self._profiles(rule.sigma)) is not None:
            velocity = velocity * (profiles / (profiles @ rule.weights)[:, None])[..., None]
            to_rule = np.eye(len(rule.sigma))
        in_cells = faces.to_cells @ velocity.reshape(len(velocity), math.prod(velocity.shape[1:]))
        in_cells = in_cells.reshape(-1, *velocity.shape[1:])
        speeds = dual.sum_of_halves @ np.einsum("hld,hd->hl", in_cells[dual.cell], self.normals)
        density = (self.ratio * thickness[self.upstream])[:, None] * (speeds @ to_rule)
        leaving = np.einsum("nld,nd->nl", velocity[faces.at_vertices], faces.outward) @ to_rule
        per_area = (thickness / dual.areas)[: len(leaving)] * self._leaving_lag
        return Transport(density, dual.divergence(density) + per_area[:, None] * leaving)

    def heat(self, rule: Profile) -> Heat:
        return self._heat(rule)

    @cached_property
    def _derivatives(self) -> FloatArray:
        dual = self.dual
        corner = np.where(self._is_forward[dual.edge], dual.tail_corner, dual.head_corner)
        derivatives = np.zeros((len(corner), dual.slopes.shape[1]))
        derivatives[np.arange(len(corner)), corner] = self._half_speeds * self.ratio[dual.edge]
        return derivatives


class VelocityDerivative:
    """That of the flux out of each owned control volume, by the depth-mean velocity.

    Attributes:
        matrix: Refilled by `update`.
    """

    def __init__(self, mesh: ColumnMesh, nodes: Nodes) -> None:
        vertices, dual = mesh.nodes(1), mesh.dual
        graph, links = ColumnGraph.of_cells(vertices, nodes)
        self.matrix = ColumnMatrix(graph, Layout(1, 0, 1), Layout(1, 0, mesh.dimension))
        _, corners, count = links.shape
        ends = dual.cell[:, None] * corners + np.column_stack([dual.tail_corner, dual.head_corner])
        self._to_corners = sparse.csc_array(
            (np.tile([1.0, -1.0], len(ends)), ends.ravel(), 2 * np.arange(len(ends) + 1)),
            shape=(len(links) * corners, len(ends)),
        )
        # The last link stands for those of other ranks.
        rows, starts = (links % (len(graph.neighbours) + 1)), np.arange(0, links.size + 1, count)
        self._to_links = sparse.csc_array(
            (np.zeros(links.size), rows.ravel(), starts),
            shape=(len(graph.neighbours) + 1, len(links) * corners),
        )
        self._to_itself = np.zeros(vertices.size, dtype=int)
        self._to_itself[vertices.cell_nodes] = links[:, np.arange(corners), np.arange(corners)]
        self._corners = corners
        self._faces: Faces | None = None

    def update(self, flux: AdvectiveFlux, inflow_thickness: FloatArray) -> None:
        """For the thickness of the last call of a flux without a lag."""
        faces, own = flux.faces, slice(len(flux.leaving))
        if faces is not self._faces:
            self._faces = faces
            self._to_links.data[:] = np.repeat(faces.shares, self._corners, axis=0).ravel()
        by_mean = self._to_links @ (self._to_corners @ (flux.on_faces[:, None] * flux.normals))
        crossing = np.where(flux.leaving > 0, flux.thickness[own], inflow_thickness[own])
        by_mean[self._to_itself[own]] += crossing[:, None] * faces.outward
        self.matrix.blocks[:, 0, :, 0] = by_mean[:-1]
