"""What an inversion minimises, and its gradient by the adjoint."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from cryofem.base import FloatArray
from cryofem.forms.laws import require_positive
from cryofem.meshes.columns import MapValues
from cryofem.models.inversion.controls import Control
from cryofem.models.inversion.misfit import Misfit, Observed
from cryofem.models.inversion.surface import PullBack
from cryofem.models.land_ice.flow.common import Flow
from cryofem.solvers import Adjoint

_log = logging.getLogger("cryofem")


class Objective:
    """A function of the logarithms of the fields at the owned vertices, one field after another.

    Its gradient is zero where a field is not free.
    """

    def __init__(
        self,
        flow: Flow,
        controls: Sequence[Control],
        observed: Observed | MapValues,
        smoothing: Sequence[float | None],
        relative_weight: float,
    ) -> None:
        mesh, newton = flow.mesh, flow.invertible_solver()
        self._flow, self.controls, self.vertices = flow, controls, mesh.nodes(1)
        self.fields = [control.field for control in controls]
        require_positive(relative_weight=relative_weight, or_zero=True)
        self.misfit = Misfit(flow, observed, relative_weight)
        if self.misfit.has_errors and self.misfit.at_rest:
            _log.warning(
                "the observed speed is exactly zero at %d nodes on the ice. If these are gaps, "
                "they will spoil the fit: make them NaN, or give the file no_data = 0",
                self.misfit.at_rest,
            )
        sizes = mesh.footprint.cell_sizes
        self.area = float(sizes.sum())
        usual = sizes.mean() ** (1 / mesh.dimension) / (1 if self.misfit.has_errors else 20)
        self._lengths = [usual if length is None else length for length in smoothing]
        for length in self._lengths:
            require_positive(smoothing=length, or_zero=True)
        self._pull_back = PullBack(flow, self.fields)
        self._adjoint = Adjoint(newton, self.fields)
        self._tolerance = math.sqrt(newton.options.tolerance)

    def solve(self, logarithms: FloatArray) -> None:
        for control, logarithm in zip(self.controls, self._rows(logarithms), strict=True):
            values = np.exp(self.vertices.distribution.with_ghosts(logarithm))
            control.field.x.array[control.is_free] = values[control.is_free]
        self._flow.solve(logging.DEBUG)

    def restore(self, rows: FloatArray) -> None:
        """The fields' values at all this rank's vertices, without a solve."""
        for field, values in zip(self.fields, rows, strict=True):
            field.x.array[:] = values

    def __call__(self, logarithms: FloatArray) -> tuple[float, FloatArray]:
        """The value and the gradient."""
        self.solve(logarithms)
        flow, rows, own = self._flow, self._rows(logarithms), slice(self.vertices.owned)
        value, by_surface = self.misfit()
        by_unknowns, direct = self._pull_back(by_surface)
        gradient = np.add(direct, self._adjoint.gradients(by_unknowns, self._tolerance))
        for k, control in enumerate(self.controls):
            roughness = self._lengths[k] ** 2 / self.area * control.roughness(flow)
            value += flow.comm.allreduce(rows[k] @ roughness) / 2
            gradient[k] = control.is_free[own] * (gradient[k] * np.exp(rows[k]) + roughness)
        return value, gradient.ravel()

    def _rows(self, logarithms: FloatArray) -> FloatArray:
        return logarithms.reshape(len(self.controls), self.vertices.owned)
