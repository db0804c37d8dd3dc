"""The shallow-ice flux, implicit in the thickness and in the surface slope."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.forms import LEVEL, Mobility
from cryofem.forms.elements import Profile
from cryofem.meshes.columns import ColumnMesh, DualMesh
from cryofem.models.land_ice.flow.common import HalfFluxes, Heat, MassFlux, Transport

_TRACE_OF_ICE = 1e-3  # m


@dataclass(frozen=True)
class Rim:
    """What crosses the footprint's outline, at owned vertices.

    Attributes:
        given: The flux out per unit thickness where a side's velocity is given, in m²/yr.
        vertices, lengths: Those on a free side, and their shares of it.
        descent: There, (−∇z · n, |∇z|) of the bed or the surface, whichever falls less outwards.
    """

    given: FloatArray
    vertices: IntArray
    lengths: FloatArray
    descent: tuple[FloatArray, FloatArray]


class IcyHalves:
    """The geometry of the halves that have ice beside them, kept while the margin stays.

    The last axis of each array is the half.
    """

    def __init__(self, dual: DualMesh) -> None:
        self._dual, self._has_ice = dual, np.zeros(0, dtype=bool)

    def follow(self, thickness: FloatArray) -> None:
        dual, has_ice = self._dual, thickness > 0
        if np.array_equal(has_ice, self._has_ice):
            return
        self._has_ice = has_ice
        is_icy = (has_ice[dual.tail] | has_ice[dual.head])[dual.edge]
        self.halves = halves = np.flatnonzero(is_icy & (dual.conductance != 0))
        self.edge, self.conductance = dual.edge[halves], dual.conductance[halves]
        self.tail, self.head = dual.tail[self.edge], dual.head[self.edge]
        cell = dual.cell[halves]
        self.slopes = np.ascontiguousarray(dual.slopes[cell].T)
        dimension, corners, _ = self.slopes.shape
        self.is_tail, self.is_head = (
            1.0 * (np.arange(corners)[:, None] == corner[halves])
            for corner in (dual.tail_corner, dual.head_corner)
        )
        self.gradient = sparse.csr_array(
            (
                self.slopes.swapaxes(1, 2).ravel(),
                np.tile(dual.vertices.cell_nodes[cell].ravel(), dimension),
                corners * np.arange(dimension * len(halves) + 1),
            ),
            shape=(dimension * len(halves), len(thickness)),
        )


class ShallowFlux(MassFlux):
    """The `flux` and `outflow` of `forms.shallow_ice` where there is ice, with their derivatives.

    Args:
        mobilities: Deformation and, if there is any, sliding; with k at the vertices.
        shear: ∂u/∂σ at each vertex, up to a factor, at the points of `profile`.
        weight: ρ g.

    Attributes:
        coefficients: Each k on the edges.
    """

    def __init__(
        self,
        mesh: ColumnMesh,
        mobilities: list[Mobility],
        shear: FloatArray,
        profile: Profile,
        weight: float,
        rim: Rim,
        icy: IcyHalves,
    ) -> None:
        dual = mesh.dual
        super().__init__(dual, rim.given.copy())
        self.rim = rim
        self.mobilities, self._shear, self._profile = mobilities, shear, profile
        self._weight, self._tilt, self._icy = weight, mesh.tilt, icy
        self._plane_drop = -dual.span @ mesh.tilt
        at_tail, at_head = (mesh.thickness[end] + _TRACE_OF_ICE for end in (dual.tail, dual.head))
        self._tail_share = at_tail / (at_tail + at_head)
        self.coefficients = [self._between(m.coefficient, slice(None)) for m in mobilities]

    def transport(self, rule: Profile) -> Transport:
        deformation, plug = self._edge_fluxes()
        speeds = _normalised(self._shear @ self._profile.integration_to(rule), rule)
        edges = np.flatnonzero((deformation != 0) | (plug != 0))
        density = np.zeros((len(deformation), len(rule.sigma)))
        density[edges] = deformation[edges, None] * self._between(speeds, edges) + plug[edges, None]
        spreading, rim = self.dual.divergence(density), np.flatnonzero(self.leaving)
        crossing = (self.leaving[rim] * self._thickness[rim] / self.dual.areas[rim])[:, None]
        spreading[rim] += crossing * speeds[rim]
        return Transport(density, spreading)

    def heat(self, rule: Profile) -> Heat:
        """The potential energy that the flux releases."""
        strain, friction = (
            self.dual.share(self._weight * self._drop * f) for f in self._edge_fluxes()
        )
        shape = self._shear[: len(strain)] * (1 - self._profile.sigma)
        shape = _normalised(shape @ self._profile.interpolation_to(rule), rule)
        return Heat(strain[:, None] * shape, friction)

    def velocity(self, thickness: FloatArray, sigma: FloatArray) -> FloatArray:
        """At the owned vertices and at `sigma`: the velocity that best gives their edges' fluxes.

        The formula at a vertex itself would overshoot at a margin, where the slope is singular.
        """
        dual, own = self.dual, slice(len(self.leaving))
        conductance = self.on_edges(np.arange(len(dual.edge)), dual.conductance)
        section = conductance * (thickness[dual.tail] + thickness[dual.head]) / 2
        outer = np.einsum("e,ei,ej->eij", section, dual.span, dual.span)
        dimension = outer.shape[1]
        fit = dual.share(outer.reshape(-1, dimension**2)).reshape(-1, dimension, dimension)
        fit = np.linalg.pinv(fit * (thickness[own, None, None] > _TRACE_OF_ICE), rcond=1e-9)
        deformation, sliding = (
            np.einsum("nij,nj->ni", fit, dual.share(flux[:, None] * dual.span))[:, None]
            for flux in self._edge_fluxes()
        )
        profile, shear = self._profile, self._shear[own]
        mean = shear @ (profile.weights * (1 - profile.sigma)) + 1e-200
        return (shear @ profile.integration(sigma).T / mean[:, None])[
            ..., None
        ] * deformation + sliding

    def _edge_fluxes(self) -> tuple[FloatArray, FloatArray]:
        """By deformation and by sliding."""
        deformation, *sliding = (self.on_edges(self._halves, part) for part in self._parts)
        return deformation, sum(sliding, np.zeros_like(deformation))

    def _between(self, values: FloatArray, edges: np.ndarray | slice) -> FloatArray:
        """On edges, weighted by thickness so that a bare neighbour has no say."""
        at_tail, at_head = values[self.dual.tail[edges]], values[self.dual.head[edges]]
        return at_head + (self._tail_share[edges] * (at_tail - at_head).T).T

    def _drops(self, surface: FloatArray) -> FloatArray:
        return surface[self.dual.tail] - surface[self.dual.head] + self._plane_drop

    def _cross_the_rim(self, thickness: FloatArray) -> None:
        rim, self._thickness = self.rim, thickness
        own, (outwards, steepness) = thickness[rim.vertices], rim.descent
        if not (own.any() or self.leaving[rim.vertices].any()):
            return
        cliff = own * rim.lengths / (2 * self.dual.areas[rim.vertices])
        speed, by_logarithm = np.zeros((2, len(own)))
        for mobility in self.mobilities:
            p, n = mobility.thickness_power, mobility.slope_power
            factor = rim.lengths * mobility.coefficient[rim.vertices] * own ** (p - 1)
            over, down = factor * cliff**n / 2**p, factor * outwards * steepness ** (n - 1)
            speed += over + down
            by_logarithm += (p + n - 1) * over + (p - 1) * down
        self.leaving[rim.vertices] = speed
        self.leaving_slope[rim.vertices] = by_logarithm / np.maximum(own, _TRACE_OF_ICE)

    def __call__(self, thickness: FloatArray, ground: FloatArray, /) -> HalfFluxes:
        self._cross_the_rim(thickness)
        icy, surface = self._icy, thickness + ground
        icy.follow(thickness)
        halves, edge, conductance = icy.halves, icy.edge, icy.conductance
        slopes, is_tail, is_head = icy.slopes, icy.is_tail, icy.is_head
        slope = (icy.gradient @ surface).reshape(len(slopes), len(halves)) + self._tilt[:, None]
        steepness = np.sum(slope * slope, axis=0) + LEVEL
        self._drop = self._drops(surface)
        push = conductance * self._drop[edge]
        face, by_tail, by_head = _face_thickness(thickness[icy.tail], thickness[icy.head], push > 0)
        # Each is a diffusivity over the face's thickness.
        factors = [
            k[edge] * face ** (m.thickness_power - 1) * steepness ** ((m.slope_power - 1) / 2)
            for k, m in zip(self.coefficients, self.mobilities, strict=True)
        ]
        parts = [factor * face * push for factor in factors]

        def derivatives() -> FloatArray:
            terms = list(zip(self.mobilities, factors, parts, strict=True))
            by_slope = sum((m.slope_power - 1) * part for m, _, part in terms) / steepness
            by_face = sum(m.thickness_power * factor for m, factor, _ in terms) * push
            by_drop = sum(factors) * face * conductance
            result = np.einsum("dch,dh->ch", slopes, slope * by_slope)
            result += is_tail * (by_face * by_tail + by_drop)
            result += is_head * (by_face * by_head - by_drop)
            return result.T

        self._halves, self._parts = halves, parts
        return HalfFluxes(halves, np.sum(parts, axis=0), derivatives)


def _face_thickness(
    tail: FloatArray, head: FloatArray, is_forward: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The thickness on a face, and its derivatives by the tail's and the head's."""
    share = tail / (tail + head)
    is_harmonic = is_forward == (tail < head)
    by_tail = np.where(is_harmonic, 2 * (1 - share) ** 2, 0.5)
    by_head = np.where(is_harmonic, 2 * share**2, 0.5)
    return by_tail * tail + by_head * head, by_tail, by_head


def _normalised(shapes: FloatArray, rule: Profile) -> FloatArray:
    """Rows scaled to a unit integral; an empty one becomes uniform."""
    shapes = shapes + 1e-200
    return shapes / (shapes @ rule.weights)[:, None]
