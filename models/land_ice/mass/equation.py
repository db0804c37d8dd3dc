"""The thickness's equation on the tuned path, from a flux and its derivatives as arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cryofem.base import FloatArray, IntArray
from cryofem.kernels import ColumnGraph
from cryofem.models.land_ice.flow.common import Flow, MassFlux


@dataclass(frozen=True)
class Balance:
    """What a step does at the owned vertices for a guess at its end, in m.

    Attributes:
        remaining: The thickness that it leaves, which is the guess once that is right.
        outflow: Gives the ice that left through the sides.
        jacobian: Gives the derivative of the guess less `remaining`, on the links of the graph.
    """

    remaining: FloatArray
    outflow: Callable[[], FloatArray]
    jacobian: Callable[[], FloatArray]


@dataclass(frozen=True)
class Given:
    """What stays the same during a step. All but the `ground` are for the owned vertices."""

    flux: MassFlux
    ground: FloatArray
    previous: FloatArray
    gain: FloatArray
    step: float


class ThicknessEquation(ABC):
    """`forms.thickness.residual`. Its `graph` links the vertices that share a cell."""

    def __init__(self, flow: Flow) -> None:
        self._flow, self._dual, vertices = flow, flow.mesh.dual, flow.mesh.nodes(1)
        self.graph, self._cell_links = ColumnGraph.of_cells(vertices, vertices)
        self._areas = self._dual.areas[: vertices.owned]

    @abstractmethod
    def balance(self, given: Given) -> Callable[[FloatArray], Balance]:
        """A function of the thickness with its ghosts. The flux follows its last call."""

    @abstractmethod
    def spreading(self, flux: MassFlux, thickness: FloatArray) -> FloatArray:
        """The flux's divergence in m/yr at the owned vertices, with what crosses the sides."""


class TunedEquation(ThicknessEquation):
    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        dual, owned = self._dual, len(self._areas)
        self._entering_thickness = flow.inflow_thickness[:owned]
        ends = np.stack([dual.tail[dual.edge], dual.head[dual.edge]])
        links = self._cell_links[dual.cell, np.stack([dual.tail_corner, dual.head_corner])]
        per_area = np.where(ends < owned, [[1], [-1]] / dual.areas[ends], 0)
        self._links, self._per_area = (
            np.maximum(links, 0),
            per_area[..., None] * np.ones_like(links),
        )
        self._scatter = np.full(1, -1), sparse.csc_array((0, 0))

    def balance(self, given: Given) -> Callable[[FloatArray], Balance]:
        flux, step, diagonal = given.flux, given.step, self.graph.diagonal
        per_area = step / self._areas
        entering = per_area * np.maximum(-flux.leaving, 0) * self._entering_thickness
        supply = given.previous + step * given.gain + entering

        def at(thickness: FloatArray) -> Balance:
            fluxes, own = flux(thickness, given.ground), thickness[: len(supply)]
            leaving = per_area * np.maximum(flux.leaving, 0)
            loss = step * self._dual.divergence(flux.on_edges(fluxes.halves, fluxes.values))

            def jacobian() -> FloatArray:
                entries = step * (self._to_links(fluxes.halves) @ fluxes.derivatives().T.ravel())
                entries[diagonal] += 1 + leaving
                entries[diagonal] += per_area * flux.leaving_slope * own
                return entries

            return Balance(
                supply - loss - leaving * own, lambda: leaving * own - entering, jacobian
            )

        return at

    def spreading(self, flux: MassFlux, thickness: FloatArray) -> FloatArray:
        fluxes, own = flux(thickness, self._flow.mesh.bed), thickness[: len(self._areas)]
        crossing = np.where(flux.leaving > 0, own, self._entering_thickness)
        inside = self._dual.divergence(flux.on_edges(fluxes.halves, fluxes.values))
        return inside + flux.leaving * crossing / self._areas

    def _to_links(self, halves: IntArray) -> sparse.csc_array:
        """From the derivatives of these halves' fluxes, corner by corner, to the divergence's."""
        if not np.array_equal(halves, self._scatter[0]):
            weights, links = (array[:, halves].T.ravel() for array in (self._per_area, self._links))
            shape = len(self.graph.neighbours), len(links) // 2
            starts = np.arange(0, len(links) + 1, 2)
            self._scatter = halves, sparse.csc_array((weights, links, starts), shape=shape)
        return self._scatter[1]
