"""The `inversion` settings, and the step that fits fields before a run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from dolfinx import fem
from pydantic import Field, model_validator

from cryofem.base import SolverError, behind
from cryofem.experiments.framework.cases import Run
from cryofem.experiments.framework.recording import Keeper
from cryofem.experiments.framework.settings import Section, Unit
from cryofem.experiments.land_ice.initial import INVERSION, take_parameter
from cryofem.files.writing import write_table
from cryofem.meshes.columns import MapValues
from cryofem.models.inversion import Control, FreeOn, Misfit, Objective, Observed, Progress, search
from cryofem.models.land_ice.flow import FlowModel

MISFIT_TABLE = "inversion.csv"
SEARCH = "search"  # its key in a keeper's notes
_HOPELESS = 1e9  # m/yr: the misfit of a trial that cannot be solved


class Inversion(Section):
    factor: float = Field(
        1e3, gt=1, description="The bounds lie this factor beyond the field's range at the start."
    )
    smoothing: Annotated[float, Unit("m")] | None = Field(
        None,
        ge=0,
        description="Length in the penalty on the field's gradient: a cell over 20, or a cell "
        "where errors weigh the misfit.",
    )
    relative_weight: float = Field(
        0.1, ge=0, description="Of the misfit in the speed's logarithm, which fits slow ice."
    )
    tolerance: float = Field(
        1e-3, gt=0, lt=1, description="The search ends when the gradient has fallen by this factor."
    )
    max_iterations: int = Field(100, ge=1, description="Or else after this many iterations.")
    source: Path | None = Field(
        None, description="Another run's folder, whose field is taken in place of a search."
    )

    @model_validator(mode="after")
    def _source_stands_alone(self) -> Self:
        for name in ("factor", "smoothing", "relative_weight", "tolerance", "max_iterations"):
            if self.source and getattr(self, name) != Inversion.model_fields[name].default:
                raise ValueError(f"{name} has no effect with a source")
        return self


@dataclass(frozen=True)
class Fitted:
    """A parameter of the flow, by its name.

    With `uniform`, which names that stage in the log, the best constant is the first guess.
    """

    name: str
    uniform: str | None = None
    free_on: FreeOn = "everywhere"


def calibrate_parameter(
    flow: FlowModel,
    name: str,
    observed_speed: MapValues,
    settings: Inversion,
    run: Run,
    keeper: Keeper,
    uniform: str | None = None,
) -> None:
    """As `calibrate_parameters`, for one that is free everywhere."""
    calibrate_parameters(flow, [Fitted(name, uniform)], observed_speed, settings, run, keeper)


def calibrate_parameters(
    flow: FlowModel,
    fitted: Sequence[Fitted],
    observed: Observed | MapValues,
    settings: Inversion,
    run: Run,
    keeper: Keeper,
) -> None:
    """Fit these parameters of the flow together, or go on with that after a restart."""
    inner = behind(flow)

    def take(source: Path) -> dict[str, object]:
        for each in fitted:
            take_parameter(flow, each.name, source, run.place.assumed_crs)
        return {}

    if settings.source is not None:
        keeper.once(INVERSION, partial(take, settings.source))
    if INVERSION in keeper.notes.get("done", []):
        return
    controls = [Control.of(inner, inner.parameters[f.name][0], f.free_on) for f in fitted]

    def guess(each: Fitted, control: Control, tag: str) -> dict[str, object]:
        if each.uniform is None:
            return {}
        with run.timed(each.uniform):
            return _best_uniform(flow, each.name, control, observed, run, keeper, tag)

    for each, control in zip(fitted, controls, strict=True):
        tag = "" if each is fitted[0] else f" of {each.name}"
        keeper.once(f"uniform fit{tag}", partial(guess, each, control, tag))
    keeper.once(INVERSION, lambda: _fit(flow, controls, observed, settings, run, keeper))


def has_begun_to_fit(notes: Mapping[str, Any]) -> bool:
    """By a keeper's notes, whether fields have been taken, or a trial has been made."""
    is_trial = any(key.startswith("uniform_trials") for key in notes)
    return is_trial or SEARCH in notes or INVERSION in notes.get("done", [])


def _bounds(flow: FlowModel, field: fem.Function, factor: float) -> tuple[float, float]:
    """Zeros in the field are raised first, since the search is over its logarithm."""
    values = behind(flow.mesh).nodes(1).gather(field.x.array)
    if values.min() == 0 < values.max():
        values = values[values > 0]
        np.maximum(field.x.array, values.min(), out=field.x.array)
    return values.min() / factor, values.max() * factor


def _fit(
    flow: FlowModel,
    controls: Sequence[Control],
    observed: Observed | MapValues,
    settings: Inversion,
    run: Run,
    keeper: Keeper,
) -> dict[str, object]:
    if SEARCH in keeper.notes:
        progress = Progress(**keeper.notes[SEARCH])
    else:
        progress = Progress([_bounds(flow, c.field, settings.factor) for c in controls])

    def record(*, converged: bool) -> dict[str, object]:
        keeper.notes[SEARCH], misfits = asdict(progress), progress.misfits
        _write_misfits(run, misfits)
        return {
            "inversion_converged": converged,
            "inversion_iterations": len(misfits) - 1,
            "first_rms_misfit_m_per_yr": misfits[0],
            "inverted_rms_misfit_m_per_yr": misfits[-1],
        }

    def keep() -> None:
        keeper.prepared |= record(converged=False)
        keeper.keep(f"after iteration {len(progress.misfits) - 1} of the inversion")

    with run.timed("inversion"):
        weights = [settings.smoothing] * len(controls), settings.relative_weight
        objective = Objective(behind(flow), controls, observed, *weights)
        result = search(objective, progress, settings.tolerance, settings.max_iterations, keep)
    misfit = objective.misfit
    in_errors = {"inverted_chi_squared": misfit.chi_squared} if misfit.has_errors else {}
    return record(converged=result.converged) | in_errors


def _best_uniform(
    flow: FlowModel,
    name: str,
    control: Control,
    observed: Observed | MapValues,
    run: Run,
    keeper: Keeper,
    tag: str,
) -> dict[str, object]:
    """Give the free part the one value of least RMS misfit, within a factor of 100 of the mean.

    After a restart the search asks for the same trials again, and finds them noted under `tag`.
    """
    from scipy.optimize import minimize_scalar

    field, misfit = control.field, Misfit(behind(flow), observed, 0.0)
    mean = np.log(behind(flow.mesh).nodes(1).gather(field.x.array)).mean()
    middle = keeper.notes.setdefault(f"uniform_middle{tag}", mean)
    trials: list[list[float]] = keeper.notes.setdefault(f"uniform_trials{tag}", [])

    def root_mean_square(logarithm: float) -> float:
        field.x.array[control.is_free] = np.exp(logarithm)
        behind(flow).solve()
        return misfit.root_mean_square

    def trial(logarithm: float) -> float:
        for value, tried in trials:
            if tried == logarithm:
                return value
        try:
            value = root_mean_square(logarithm)
        except SolverError:
            value = _HOPELESS + abs(logarithm - middle)
        trials.append([value, logarithm])
        least, best = min(trials)
        field.x.array[control.is_free] = np.exp(best)
        _write_misfits(run, [least] if least < _HOPELESS else [])
        keeper.keep(f"after trial {len(trials)} of the uniform fit{tag}")
        return value

    bounds = middle + np.log([0.01, 100])
    try:
        best = minimize_scalar(trial, bounds=bounds, options={"xatol": 0.05}).x
        least = root_mean_square(best)
    except SolverError:
        trials.clear()  # other solver settings may solve them
        raise
    return {f"uniform_{name}": float(np.exp(best)), "uniform_rms_misfit_m_per_yr": least}


def _write_misfits(run: Run, misfits: list[float]) -> None:
    table = {"iteration": np.arange(len(misfits)), "rms_misfit_m_per_yr": np.array(misfits)}
    write_table(run.comm, run.directory / MISFIT_TABLE, table)
