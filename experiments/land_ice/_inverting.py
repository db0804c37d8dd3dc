"""The `inversion` settings, and the step that fits a field before a run."""

import logging
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from dolfinx import fem
from pydantic import Field, model_validator

from cryofem.experiments._case import Run
from cryofem.experiments._settings import Section, Unit
from cryofem.experiments.land_ice._initial import take_parameter
from cryofem.files._tables import write_table
from cryofem.meshes._errors import SolverError
from cryofem.meshes._nodes import MapValues
from cryofem.models.flow._stress_balance import StressBalance
from cryofem.models.inversion._inversion import invert
from cryofem.models.inversion._misfit import Misfit

MISFIT_TABLE = "inversion.csv"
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


def fit(
    flow: StressBalance, name: str, observed_speed: MapValues, settings: Inversion, run: Run
) -> dict[str, object]:
    """Fit the flow's parameter of this name, and return the results."""
    field: fem.Function = flow._parameters[name][0]
    if settings.source is not None:
        take_parameter(flow, name, settings.source)
        return {}
    values = flow.mesh._nodes(1).gather(field.x.array)
    if values.min() == 0 < values.max():  # the search is over the logarithm
        values = values[values > 0]
        np.maximum(field.x.array, values.min(), out=field.x.array)
    with run.timed("inversion"):
        result = invert(
            flow,
            field,
            observed_speed,
            bounds=(values.min() / settings.factor, values.max() * settings.factor),
            smoothing=settings.smoothing,
            relative_weight=settings.relative_weight,
            tolerance=settings.tolerance,
            max_iterations=settings.max_iterations,
        )
    misfits = np.array(result.misfits)
    table = {"iteration": np.arange(len(misfits)), "rms_misfit_m_per_yr": misfits}
    write_table(run.comm, run.directory / MISFIT_TABLE, table)
    return {
        "inversion_converged": result.converged,
        "inversion_iterations": len(result.misfits) - 1,
        "first_rms_misfit_m_per_yr": result.misfits[0],
        "inverted_rms_misfit_m_per_yr": result.misfits[-1],
    }


def best_uniform(flow: StressBalance, name: str, observed_speed: MapValues) -> dict[str, object]:
    """Set the parameter to the one value that fits best, within a factor of 100 of its mean."""
    from scipy.optimize import minimize_scalar

    field, misfit = flow._parameters[name][0], Misfit(flow, observed_speed, 0.0)
    middle = np.log(flow.mesh._nodes(1).gather(field.x.array)).mean()

    def root_mean_square(logarithm: float) -> float:
        field.x.array[:] = np.exp(logarithm)
        flow._solve(logging.DEBUG)
        return misfit.root_mean_square

    def trial(logarithm: float) -> float:
        try:
            return root_mean_square(logarithm)
        except SolverError:
            return _HOPELESS + abs(logarithm - middle)

    bounds = middle + np.log([0.01, 100])
    best = minimize_scalar(trial, bounds=bounds, options={"xatol": 0.05}).x
    return {
        f"uniform_{name}": float(np.exp(best)),
        "uniform_rms_misfit_m_per_yr": root_mean_square(best),
    }
