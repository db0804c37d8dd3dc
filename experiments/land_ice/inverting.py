"""The `inversion` settings, and the step that fits a field before a run."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Self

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
from cryofem.models.inversion import Misfit, Objective, Progress, search
from cryofem.models.land_ice.flow import FlowModel

MISFIT_TABLE = "inversion.csv"
SEARCH = "search"  # its key in a keeper's notes
_HOPELESS = 1e9  # m/yr: the misfit of a trial that cannot be solved


class Inversion(Section):
    factor: float = Field(
        1e3, gt=1, description="The bounds lie this factor beyond the field's range at the start."
    )
    smoothing: Annotated[float, Unit("m")] | None = Field(
        None, ge=0, description="Length in the penalty on the field's gradient; a cell over 20."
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


def calibrate_parameter(
    flow: FlowModel,
    name: str,
    observed_speed: MapValues,
    settings: Inversion,
    run: Run,
    keeper: Keeper,
    uniform: str | None = None,
) -> None:
    """Fit the flow's parameter of this name, or go on with that after a restart.

    With `uniform`, which names that stage in the log, the best constant is the first guess.
    """

    def guess() -> dict[str, object]:
        if uniform is None or settings.source is not None:
            return {}
        with run.timed(uniform):
            return _best_uniform(flow, name, observed_speed, run, keeper)

    keeper.once("uniform fit", guess)
    keeper.once(INVERSION, lambda: _fit(flow, name, observed_speed, settings, run, keeper))


def _fit(
    flow: FlowModel,
    name: str,
    observed_speed: MapValues,
    settings: Inversion,
    run: Run,
    keeper: Keeper,
) -> dict[str, object]:
    field: fem.Function = behind(flow).parameters[name][0]
    if settings.source is not None:
        take_parameter(flow, name, settings.source, run.place.assumed_crs)
        return {}
    if SEARCH in keeper.notes:
        progress = Progress(**keeper.notes[SEARCH])
    else:
        values = behind(flow.mesh).nodes(1).gather(field.x.array)
        if values.min() == 0 < values.max():  # the search is over the logarithm
            values = values[values > 0]
            np.maximum(field.x.array, values.min(), out=field.x.array)
        progress = Progress((values.min() / settings.factor, values.max() * settings.factor))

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
        weights = settings.smoothing, settings.relative_weight
        objective = Objective(behind(flow), field, observed_speed, *weights)
        result = search(objective, progress, settings.tolerance, settings.max_iterations, keep)
    return record(converged=result.converged)


def _best_uniform(
    flow: FlowModel, name: str, observed_speed: MapValues, run: Run, keeper: Keeper
) -> dict[str, object]:
    """Set the parameter to the one value that fits best, within a factor of 100 of its mean.

    After a restart the search asks for the same trials again, and finds them noted.
    """
    from scipy.optimize import minimize_scalar

    field, misfit = behind(flow).parameters[name][0], Misfit(behind(flow), observed_speed, 0.0)
    mean = np.log(behind(flow.mesh).nodes(1).gather(field.x.array)).mean()
    middle = keeper.notes.setdefault("uniform_middle", mean)
    trials: list[list[float]] = keeper.notes.setdefault("uniform_trials", [])

    def root_mean_square(logarithm: float) -> float:
        field.x.array[:] = np.exp(logarithm)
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
        field.x.array[:] = np.exp(best)
        _write_misfits(run, [least] if least < _HOPELESS else [])
        keeper.keep(f"after trial {len(trials)} of the uniform fit")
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
