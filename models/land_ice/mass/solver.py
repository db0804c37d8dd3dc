"""∂H/∂t + div q = a by backward Euler, with H ≥ 0 as a bound (Bueler 2016)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.kernels import ColumnGraph
from cryofem.meshes.columns import DualMesh
from cryofem.models.land_ice.flow.common import MassFlux
from cryofem.solvers import BoundedNewton

_TOLERANCE = 1e-7  # m


@dataclass(frozen=True)
class ThicknessStep:
    """The new thickness with its ghosts, and what else the step did at owned vertices, in m.

    Attributes:
        unmet: Ablation that found no ice.
        outflow: Ice that left through the sides.
        removed: Ice that arrived at a vertex held empty.
    """

    thickness: FloatArray
    unmet: FloatArray
    outflow: FloatArray
    removed: FloatArray


class ThicknessSolver:
    def __init__(self, dual: DualMesh) -> None:
        self._dual = dual
        nodes = dual.vertices.distribution
        ends = np.stack([dual.tail[dual.edge], dual.head[dual.edge]])
        rows, corners = np.broadcast_arrays(ends[..., None], dual.vertices.cell_nodes[dual.cell])
        is_owned = rows < nodes.owned
        self._graph, links = ColumnGraph.from_pairs(nodes, nodes, rows[is_owned], corners[is_owned])
        self._areas = dual.areas[: nodes.owned]
        self._links, self._per_area = np.zeros(rows.shape, dtype=np.int32), np.zeros(rows.shape)
        self._links[is_owned], self._per_area[is_owned] = links, 1 / self._areas[rows[is_owned]]
        self._per_area[1] *= -1
        self._scatter = np.full(1, -1), sparse.csc_array((0, 0))
        self._newton = BoundedNewton(self._graph)

    def _to_links(self, halves: IntArray) -> sparse.csc_array:
        """From the derivatives of these halves' fluxes, corner by corner, to the divergence's."""
        if not np.array_equal(halves, self._scatter[0]):
            weights, links = (array[:, halves].T.ravel() for array in (self._per_area, self._links))
            shape = len(self._graph.neighbours), len(links) // 2
            starts = np.arange(0, len(links) + 1, 2)
            self._scatter = halves, sparse.csc_array((weights, links, starts), shape=shape)
        return self._scatter[1]

    def step(
        self,
        flux: MassFlux,
        *,
        previous: FloatArray,
        guess: FloatArray,
        ground: FloatArray,
        gain: FloatArray,
        inflow_thickness: FloatArray,
        held: BoolArray,
        step: float,
    ) -> ThicknessStep:
        """`gain` is a in m/yr. All arrays but `ground` are for the owned vertices."""
        graph, owned = self._graph, len(self._areas)
        per_area = step / self._areas
        entering = per_area * np.maximum(-flux.leaving, 0) * inflow_thickness
        supply = previous + step * gain + entering
        last: list[FloatArray] = []

        def equations(thickness: FloatArray) -> tuple[FloatArray, Callable[[], FloatArray]]:
            fluxes = flux(thickness, ground)
            leaving = per_area * np.maximum(flux.leaving, 0)
            loss = step * self._dual.divergence(flux.on_edges(fluxes.halves, fluxes.values))
            last[:] = supply - loss - leaving * thickness[:owned], leaving

            def jacobian() -> FloatArray:
                entries = step * (self._to_links(fluxes.halves) @ fluxes.derivatives().T.ravel())
                entries[graph.diagonal] += 1 + leaving
                entries[graph.diagonal] += per_area * flux.leaving_slope * thickness[:owned]
                return entries

            return thickness[:owned] - last[0], jacobian

        solution = self._newton.solve(equations, guess, held, _TOLERANCE)[:owned]

        # The converged fluxes, applied once more, conserve mass to round-off. Only ablation is
        # allowed to explain a deficit, so any ice that the bound created would show in the budget.
        balance, leaving = last
        remaining = np.maximum(balance, 0)
        return ThicknessStep(
            thickness=self._dual.vertices.distribution.with_ghosts(np.where(held, 0, remaining)),
            unmet=np.minimum(remaining - balance, step * np.maximum(-gain, 0)),
            outflow=leaving * solution - entering,
            removed=np.where(held, remaining, 0),
        )
