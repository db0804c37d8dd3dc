"""The adjoint inversion of a map field in a flow or friction law."""

import dataclasses
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import FloatArray, InputError, SolverError, behind
from cryofem.forms.laws import require_positive
from cryofem.meshes.columns import MapValues
from cryofem.models.inversion.misfit import Misfit
from cryofem.models.land_ice.flow import FlowModel
from cryofem.models.land_ice.flow.common import Flow
from cryofem.solvers import Adjoint, minimise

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


@dataclass
class Progress:
    """What a search needs, beside its field, to go on after a restart.

    Attributes:
        misfits: As in `Fit`.
        gradients: The gradient's norm likewise. The tolerance counts against the first.
    """

    bounds: tuple[float, float]
    misfits: list[float] = dataclasses.field(default_factory=list)
    gradients: list[float] = dataclasses.field(default_factory=list)


def invert(
    flow: FlowModel,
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
    objective = Objective(behind(flow), field, observed_speed, smoothing, relative_weight)
    values = objective.vertices.gather(field.x.array)
    bounds = bounds or (float(values.min()) / 1e3, float(values.max()) * 1e3)
    return search(objective, Progress(bounds), tolerance, max_iterations)


def search(
    objective: "Objective",
    progress: Progress,
    tolerance: float,
    max_iterations: int,
    after_iteration: Callable[[], None] = lambda: None,
) -> Fit:
    """Go on from the objective's field and from `progress`, and keep that up to date.

    The field is the best so far whenever `after_iteration` is called, and after any exception.
    """
    field, vertices, misfits = objective.field, objective.vertices, progress.misfits
    (lower, upper), gradients = progress.bounds, progress.gradients
    _require_a_start(vertices.gather(field.x.array).min(), lower, upper)

    # With this scale the gradient does not depend on the cells' sizes.
    scale = np.sqrt(vertices.areas[: vertices.owned] / objective.area)
    best = scale * np.log(np.clip(field.x.array[: vertices.owned], lower, upper))
    least_value, best_field, is_at_best = math.inf, field.x.array.copy(), False
    done = max(len(misfits) - 1, 0)

    def scaled(x: FloatArray) -> tuple[float, FloatArray]:
        nonlocal best, least_value, is_at_best
        value, gradient = objective(x / scale)
        if is_at_best := value <= least_value:
            best, least_value, best_field[:] = x.copy(), value, field.x.array
        return value, gradient / scale

    def monitor(iteration: int, gradient: float) -> None:
        if not is_at_best:
            objective.solve(best / scale)
        gradients[done + iteration :] = [gradient]
        misfits[done + iteration :] = [objective.misfit.root_mean_square]
        if (done + iteration) % 10 == 0 or iteration == 0:
            _log.info("  inversion %3d: misfit %.4g m/yr", done + iteration, misfits[-1])
        after_iteration()

    try:
        if done >= max_iterations:
            solution, converged = best, gradients[-1] <= tolerance * gradients[0]
        else:
            solution, converged = minimise(
                vertices.comm,
                scaled,
                best,
                (scale * math.log(lower), scale * math.log(upper)),
                tolerance=tolerance,
                max_iterations=max_iterations - done,
                monitor=monitor,
                first_gradient=gradients[0] if gradients else None,
            )
    except SolverError as failure:
        if len(misfits) < 2 or math.isinf(least_value):
            raise
        _log.warning("a trial of the inversion failed, so it keeps its best field: %s", failure)
        solution, converged = best, False
    finally:
        field.x.array[:] = best_field
    objective.solve(solution / scale)
    misfits[-1] = objective.misfit.root_mean_square
    if not converged:
        _log.warning(
            "the inversion ends after %d iterations, short of its tolerance", len(misfits) - 1
        )
    return Fit(converged, misfits)


def _require_a_start(least: float, lower: float, upper: float) -> None:
    if not least > 0:
        raise InputError(f"the field must start positive, not at {least:g}")
    if not 0 < lower < upper < math.inf:
        raise InputError(f"bounds must be positive, finite and in rising order, not {lower, upper}")


class Objective:
    """A function of the field's logarithm at the owned vertices."""

    def __init__(
        self,
        flow: Flow,
        field: fem.Function,
        observed_speed: MapValues,
        smoothing: float | None,
        relative_weight: float,
    ) -> None:
        mesh, newton = flow.mesh, flow.invertible_solver()
        mesh.require_flat_faces("an inversion")
        used = [ufl.algorithms.extract_coefficients(f) for f in newton.problem.residuals]
        is_map = getattr(getattr(field, "function_space", None), "vertical_degree", None) == 0
        if not (is_map and any(field is other for fields in used for other in fields)):
            raise InputError("field must be a map_field that a law of this flow uses")
        self._flow, self.field, self.vertices = flow, field, mesh.nodes(1)
        sizes = mesh.footprint.cell_sizes
        self.area = float(sizes.sum())
        length = sizes.mean() ** (1 / mesh.dimension) / 20 if smoothing is None else smoothing
        require_positive(smoothing=length, relative_weight=relative_weight, or_zero=True)
        self._stiffness = length**2 / self.area * (mesh.dual.sum_of_halves @ mesh.dual.conductance)
        self.misfit = Misfit(flow, observed_speed, relative_weight)
        self._adjoint, self._tolerance = Adjoint(newton, field), math.sqrt(newton.options.tolerance)

    def solve(self, logarithm: FloatArray) -> None:
        self.field.x.array[:] = np.exp(self.vertices.distribution.with_ghosts(logarithm))
        self._flow.solve(logging.DEBUG)

    def __call__(self, logarithm: FloatArray) -> tuple[float, FloatArray]:
        """The value and the gradient."""
        self.solve(logarithm)
        flow, dual, whole = self._flow, self._flow.mesh.dual, np.log(self.field.x.array)
        value, by_velocity = self.misfit()
        by_field = self._adjoint.gradient(by_velocity, self._tolerance)
        roughness = dual.incidence @ (self._stiffness * (whole[dual.tail] - whole[dual.head]))
        value += flow.comm.allreduce(logarithm @ roughness) / 2
        return value, by_field * np.exp(logarithm) + roughness
