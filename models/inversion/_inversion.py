"""The adjoint inversion of a map field in a flow or friction law."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from cryofem.forms._laws import require_positive
from cryofem.meshes._arrays import FloatArray
from cryofem.meshes._errors import InputError, SolverError
from cryofem.meshes._nodes import MapValues
from cryofem.models.flow._stress_balance import StressBalance
from cryofem.models.flow._viscous_flow import ViscousFlow
from cryofem.models.inversion._misfit import Misfit
from cryofem.solvers._adjoint import Adjoint
from cryofem.solvers._optimiser import minimise

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class Fit:
    """What an inversion reached.

    Attributes:
        converged: Whether the gradient fell to the tolerance; if not, the field is the best so far.
        misfits: The root mean square of modelled less observed speed in m/yr, at the start and
            after each iteration.
    """

    converged: bool
    misfits: list[float]


def invert(
    flow: StressBalance,
    field: fem.Function,
    observed_speed: MapValues,
    *,
    bounds: tuple[float, float] | None = None,
    smoothing: float | None = None,
    relative_weight: float = 0.1,
    tolerance: float = 1e-3,
    max_iterations: int = 100,
) -> Fit:
    """Change `field` until the flow's surface speed matches the observed one, and solve the flow.

    It minimises ½ mean[((u − u_obs)/U)² + w ln²(u/u_obs)] + ½ ℓ² mean |∇ ln field|², where U is
    the root mean square of the observed speed.

    Args:
        flow: `ShallowShelf`, `BlatterPattyn` or `Stokes`.
        field: A `map_field` that one of its laws uses. It starts the search, and must be positive.
        observed_speed: In m/yr, as a function of map coordinates; NaN where there is none.
        bounds: On the field; by default a factor of 1000 beyond its range at the start.
        smoothing: ℓ in m; by default a twentieth of a mean cell's size.
        relative_weight: w.
        tolerance: The search ends when the gradient has fallen by this factor.
        max_iterations: Or else after this many iterations, with a warning.
    """
    require_positive(tolerance=tolerance, max_iterations=max_iterations)
    objective = Objective(flow, field, observed_speed, smoothing, relative_weight)
    vertices, comm = flow.mesh._nodes(1), flow._comm
    values = vertices.gather(field.x.array)
    if not values.min() > 0:
        raise InputError(f"the field must start positive, not at {values.min():g}")
    lower, upper = bounds or (values.min() / 1e3, values.max() * 1e3)
    if not 0 < lower < upper < math.inf:
        raise InputError(f"bounds must be positive, finite and in rising order, not {bounds}")

    # With this scale the gradient does not depend on the cells' sizes.
    scale = np.sqrt(vertices.areas[: vertices.owned] / objective.area)
    start = np.log(np.clip(field.x.array[: vertices.owned], lower, upper))
    misfits: list[float] = []
    best = math.inf, start * scale

    def scaled(x: FloatArray) -> tuple[float, FloatArray]:
        nonlocal best
        value, gradient = objective(x / scale)
        best = min(best, (value, x.copy()), key=lambda pair: pair[0])
        return value, gradient / scale

    def monitor(iteration: int) -> None:
        misfits[iteration:] = [objective.misfit.root_mean_square]
        if iteration % 10 == 0:
            _log.info("  inversion %3d: misfit %.4g m/yr", iteration, misfits[-1])

    limits = scale * math.log(lower), scale * math.log(upper)
    stopping: dict[str, Any] = {"tolerance": tolerance, "max_iterations": max_iterations}
    try:
        solution, converged = minimise(comm, scaled, best[1], limits, monitor=monitor, **stopping)
    except SolverError as failure:
        if len(misfits) < 2:
            raise
        _log.warning("a trial of the inversion failed, so it keeps its best field: %s", failure)
        solution, converged = best[1], False
    objective.solve(solution / scale)
    misfits[-1] = objective.misfit.root_mean_square
    if not converged:
        _log.warning(
            "the inversion ends after %d iterations, short of its tolerance", len(misfits) - 1
        )
    return Fit(converged, misfits)


class Objective:
    """A function of the field's logarithm at the owned vertices."""

    def __init__(
        self,
        flow: StressBalance,
        field: fem.Function,
        observed_speed: MapValues,
        smoothing: float | None,
        relative_weight: float,
    ) -> None:
        mesh = flow.mesh
        if not isinstance(flow, ViscousFlow) or flow._newton.problem.shape is not None:
            raise InputError(
                f"{type(flow).__name__} cannot be inverted; "
                "use ShallowShelf, BlatterPattyn or Stokes"
            )
        mesh._require_flat_faces("an inversion")
        used = [ufl.algorithms.extract_coefficients(f) for f in flow._newton.problem.residuals]
        is_map = getattr(getattr(field, "function_space", None), "vertical_degree", None) == 0
        if not (is_map and any(field is other for fields in used for other in fields)):
            raise InputError("field must be a map_field that a law of this flow uses")
        self._flow, self._field, self._vertices = flow, field, mesh._nodes(1)
        sizes = mesh.footprint.cell_sizes
        self.area = float(sizes.sum())
        length = sizes.mean() ** (1 / mesh._dimension) / 20 if smoothing is None else smoothing
        require_positive(smoothing=length, relative_weight=relative_weight, or_zero=True)
        self._stiffness = (
            length**2 / self.area * (mesh._dual.sum_of_halves @ mesh._dual.conductance)
        )
        self.misfit = Misfit(flow, observed_speed, relative_weight)
        self._adjoint = Adjoint(flow._newton, field)

    def solve(self, logarithm: FloatArray) -> None:
        self._field.x.array[:] = np.exp(self._vertices.distribution.with_ghosts(logarithm))
        self._flow._solve(logging.DEBUG)

    def __call__(self, logarithm: FloatArray) -> tuple[float, FloatArray]:
        """The value and the gradient."""
        self.solve(logarithm)
        flow, dual, whole = self._flow, self._flow.mesh._dual, np.log(self._field.x.array)
        value, by_velocity = self.misfit()
        by_field = self._adjoint.gradient(by_velocity, math.sqrt(flow._options.tolerance))
        roughness = dual.incidence @ (self._stiffness * (whole[dual.tail] - whole[dual.head]))
        value += flow._comm.allreduce(logarithm @ roughness) / 2
        return value, by_field * np.exp(logarithm) + roughness
