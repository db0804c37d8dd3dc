"""The thickness's equation on the reference path: DOLFINx assembles its form."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import FloatArray
from cryofem.forms import thickness as thickness_forms
from cryofem.models.land_ice.flow.common import Flow, MassFlux
from cryofem.models.land_ice.mass.equation import Balance, Given, ThicknessEquation
from cryofem.solvers import OwnRows

# m. A face's ends are found from the cell's gradient, whose round-off would give bare ground ice.
_ROUND_OFF = 1e-9


class ReferenceEquation(ThicknessEquation):
    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        self._flux = flux = flow.flux_form
        volumes, test = flux.volumes, ufl.TestFunction(flux.volumes.space)
        self._previous, self._gain = fem.Function(volumes.space), fem.Function(volumes.space)
        self._step = fem.Constant(flow.mesh.domain, 1.0)
        residual = thickness_forms.residual(
            flux.thickness,
            test,
            previous=self._previous,
            step=self._step,
            gain=self._gain,
            flux=flux.through_faces,
            outflow=flux.outflow,
            volumes=volumes,
        )
        self._residual = OwnRows(residual)
        self._jacobian = OwnRows(ufl.derivative(residual, flux.thickness))
        self._outflow = OwnRows(flux.outflow * test * volumes.area)

    def balance(self, given: Given) -> Callable[[FloatArray], Balance]:
        self._take(given)
        graph, step = self.graph, given.step

        def jacobian() -> FloatArray:
            entries = self._jacobian.matrix()[graph.link_rows, graph.neighbours]
            return np.asarray(entries * step / self._areas[graph.link_rows])

        def at(thickness: FloatArray) -> Balance:
            change = step * self._rate(given.flux, thickness, given.ground)
            remaining = thickness[: len(self._areas)] - change
            remaining[np.abs(remaining) < _ROUND_OFF] = 0
            return Balance(remaining, lambda: step * self._per_area(self._outflow), jacobian)

        return at

    def spreading(self, flux: MassFlux, thickness: FloatArray) -> FloatArray:
        own = thickness[: len(self._areas)]
        self._take(Given(flux, self._flow.mesh.bed, own, np.zeros_like(own), 1.0))
        return self._rate(flux, thickness, self._flow.mesh.bed)

    def _rate(self, flux: MassFlux, thickness: FloatArray, ground: FloatArray) -> FloatArray:
        flux.settle(thickness, ground)
        self._flux.thickness.x.array[:] = thickness
        return self._per_area(self._residual)

    def _take(self, given: Given) -> None:
        self._flux.follow(given.flux, given.ground)
        nodes = self._dual.vertices.distribution
        self._previous.x.array[:] = nodes.with_ghosts(given.previous)
        self._gain.x.array[:], self._step.value = nodes.with_ghosts(given.gain), given.step

    def _per_area(self, rows: OwnRows) -> FloatArray:
        return rows.vector()[: len(self._areas)] / self._areas
