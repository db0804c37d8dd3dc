"""The adjoint inversion of map fields in the flow and friction laws."""

import dataclasses
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray, InputError, SolverError, behind
from cryofem.forms.laws import require_positive
from cryofem.models.inversion.controls import Control, FreeOn, is_of_flow_law
from cryofem.models.inversion.misfit import Components, Observed
from cryofem.models.inversion.objective import Objective
from cryofem.models.land_ice.flow import FlowModel
from cryofem.solvers import minimise

type Bounds = tuple[float, float]

_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class Fit:
    """What an inversion reached.

    Attributes:
        converged: Whether the gradient fell to the tolerance; if not, the field is the best so far.
        misfits: The root mean square of modelled less observed speed in m/yr, at the start and
            after each iteration. With components, it is that of the velocity's difference.
    """

    converged: bool
    misfits: list[float]


@dataclass
class Progress:
    """What a search needs, beside its fields, to go on after a restart.

    Attributes:
        bounds: For each field. A stored search of one field may have the bare pair.
        misfits: As in `Fit`.
        gradients: The gradient's norm likewise. The tolerance counts against the first.
    """

    bounds: Sequence[Bounds]
    misfits: list[float] = dataclasses.field(default_factory=list)
    gradients: list[float] = dataclasses.field(default_factory=list)


def invert(
    flow: FlowModel,
    field: fem.Function | Sequence[fem.Function],
    observed_speed: Components,
    *,
    error: Components | None = None,
    free_on: FreeOn | Sequence[FreeOn] | None = None,
    bounds: Bounds | Sequence[Bounds | None] | None = None,
    smoothing: float | Sequence[float | None] | None = None,
    relative_weight: float = 0.1,
    tolerance: float = 1e-3,
    max_iterations: int = 100,
) -> Fit:
    """Change `field` until the flow's surface matches the observations, and solve the flow.

    It minimises ½ mean[Σ ((u − u_obs)/σ)² + w ln²(|u|/|u_obs|)] + ½ Σ ℓ² mean |∇ ln field|², where
    u is the speed or each component. `free_on`, `bounds` and `smoothing` hold for all the fields,
    or are lists with an entry for each.

    Args:
        flow: One whose base is not found by contact, such as `ShallowShelf` or `Stokes`.
        field: A `map_field` that one of its laws uses, or a list of several to fit together. It
            starts the search, and must be positive.
        observed_speed: In m/yr, as a function of map coordinates; NaN where there is none. A
            tuple of such functions, as in (vx, vy), gives the components of the velocity.
        error: σ in m/yr: a number, a function, or a tuple with one for each component. With U
            the root mean square of the observed speed, it is by default U for a speed, and
            0.02 (U + |u_obs|) for components.
        free_on: "shelves" or "everywhere". By default it is everywhere, except for a field of the
            flow law that is fitted together with one of another law.
        bounds: On the field; by default a factor of 1000 beyond its range at the start.
        smoothing: ℓ in m; by default a mean cell's size, or a twentieth of that for a speed
            without an `error`.
        relative_weight: w.
        tolerance: The search ends when the gradient has fallen by this factor.
        max_iterations: Or else after this many iterations, with a warning.
    """
    require_positive(tolerance=tolerance, max_iterations=max_iterations)
    inner = behind(flow)
    fields: list[Any] = list(field) if isinstance(field, list | tuple) else [field]
    if not fields or len({id(each) for each in fields}) < len(fields):
        raise InputError("field must list one or more fields, each of them once")
    of_flow = [is_of_flow_law(inner, each) for each in fields]
    controls = [
        Control.of(inner, each, on or ("shelves" if is_rate and not all(of_flow) else "everywhere"))
        for each, is_rate, on in zip(
            fields, of_flow, _for_each("free_on", free_on, fields), strict=True
        )
    ]
    lengths = _for_each("smoothing", smoothing, fields)
    objective = Objective(
        inner, controls, Observed(observed_speed, error), lengths, relative_weight
    )
    is_one_pair = bounds is not None and all(isinstance(end, Real) for end in bounds)
    pairs: list[Any] = (
        [bounds] * len(fields) if is_one_pair else _for_each("bounds", bounds, fields)
    )
    ranges = [objective.vertices.gather(each.x.array) for each in fields]
    limits = [
        pair or (float(values.min()) / 1e3, float(values.max()) * 1e3)
        for pair, values in zip(pairs, ranges, strict=True)
    ]
    return search(objective, Progress(limits), tolerance, max_iterations)


def _for_each(name: str, given: Any, fields: Sequence[object]) -> list[Any]:
    if not isinstance(given, list | tuple):
        return [given] * len(fields)
    if len(given) != len(fields):
        raise InputError(f"{name} has {len(given)} entries for {len(fields)} fields")
    return list(given)


def search(
    objective: Objective,
    progress: Progress,
    tolerance: float,
    max_iterations: int,
    after_iteration: Callable[[], None] = lambda: None,
) -> Fit:
    """Go on from the objective's fields and from `progress`, and keep that up to date.

    The fields are the best so far whenever `after_iteration` is called, and after any exception.
    """
    fields, vertices, misfits = objective.fields, objective.vertices, progress.misfits
    bounds, gradients = np.reshape(progress.bounds, (-1, 2)), progress.gradients
    _require_a_start([vertices.gather(field.x.array).min() for field in fields], bounds)
    lower, upper = np.repeat(bounds, vertices.owned, axis=0).T

    # With this scale the gradient does not depend on the cells' sizes.
    scale = np.tile(np.sqrt(vertices.areas[: vertices.owned] / objective.area), len(fields))
    best_fields = np.array([field.x.array for field in fields])
    best = scale * np.log(np.clip(best_fields[:, : vertices.owned].ravel(), lower, upper))
    least_value, is_at_best = math.inf, False
    done = max(len(misfits) - 1, 0)

    def scaled(x: FloatArray) -> tuple[float, FloatArray]:
        nonlocal best, least_value, is_at_best
        value, gradient = objective(x / scale)
        if is_at_best := value <= least_value:
            best, least_value, best_fields[:] = x.copy(), value, [f.x.array for f in fields]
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
                (scale * np.log(lower), scale * np.log(upper)),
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
        objective.restore(best_fields)
    objective.solve(solution / scale)
    misfits[-1] = objective.misfit.root_mean_square
    if not converged:
        _log.warning(
            "the inversion ends after %d iterations, short of its tolerance", len(misfits) - 1
        )
    return Fit(converged, misfits)


def _require_a_start(minima: list[float], bounds: FloatArray) -> None:
    for least, (low, high) in zip(minima, bounds.tolist(), strict=True):
        if not least > 0:
            raise InputError(f"the field must start positive, not at {least:g}")
        if not 0 < low < high < math.inf:
            raise InputError(
                f"bounds must be positive, finite and in rising order, not {low, high}"
            )
