"""The settings that the sea-ice cases share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cryofem.experiments.framework.settings import (
    FRAMES,
    PROCESSES,
    Checkpoints,
    Plugin,
    Plugins,
    Section,
    Unit,
)
from cryofem.forms.seaice import ViscousPlastic
from cryofem.models.core import require_an_end
from cryofem.models.sea_ice import MevpOptions

type Seconds = Annotated[float, Unit("s")]


class Time(Section):
    duration: Seconds = Field(172800.0, ge=0, description="Total length, also with --restart.")
    start: Seconds = Field(0.0, description="Time at the start, as forcing and outputs count it.")
    step: Seconds = Field(120.0, gt=0, description="Transport takes substeps if it must.")
    output_interval: Seconds | None = Field(
        None, ge=1e-9, description="Between rows of timeseries.csv; by default duration/200."
    )
    frames: int = FRAMES

    @model_validator(mode="after")
    def _require_an_end(self) -> Self:
        require_an_end("time.step", self.step, self.start, self.duration)
        return self


class Rheology(Section):
    strength_per_thickness: Annotated[float, Unit("N/m^2")] = Field(
        ViscousPlastic.strength_per_thickness, ge=0, description="P* in P = P* H exp(-C (1 - A))."
    )
    concentration_exponent: float = Field(
        ViscousPlastic.concentration_exponent, ge=0, description="C in the same."
    )
    ellipse_ratio: float = Field(
        ViscousPlastic.ellipse_ratio, gt=0, description="Of the yield curve."
    )
    least_deformation: Annotated[float, Unit("s^-1")] = Field(
        ViscousPlastic.least_deformation, gt=0, description="Below this rate the ice is viscous."
    )
    replacement_pressure: bool = Field(False, description="Whether ice at rest is free of stress.")
    law: Plugin | None = Field(None, description='Your own rheology, as in "laws.py:Teardrop".')


class TransportSolver(Section):
    reference: bool = Field(
        False, description="Evaluate the forms with DOLFINx, slowly, and not on the tuned path."
    )


class Solver(TransportSolver):
    subcycles: int = Field(MevpOptions.subcycles, ge=1, description="mEVP iterations in a step.")
    alpha: float = Field(MevpOptions.alpha, ge=1, description="Their relaxation of the stress.")
    beta: float = Field(MevpOptions.beta, ge=0, description="Their relaxation of the velocity.")


class SeaIceSettings(Section):
    velocity_degree: Literal[1, 2] = Field(2, description="Of the continuous velocity.")
    tracer_degree: Literal[0, 1, 2] = Field(2, description="Of thickness and concentration.")
    stress_functions: Literal[1, 3, 6, 8] | None = Field(
        None, description="In each cell; by default the stable 3 for degree 1 and 8 for degree 2."
    )
    rheology: Rheology = Rheology()
    solver: Solver = Solver()
    time: Time = Time()
    checkpoint: Checkpoints = Checkpoints()
    processes: Plugins | None = PROCESSES
    extra_terms: Plugin | None = Field(
        None, description='Your own term of the momentum, as in "terms.py:seabed_drag".'
    )
