"""The `time` and `checkpoint` settings of every case that evolves."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from cryofem.experiments.framework.settings.sections import Section, Unit
from cryofem.models.core import Simulation, require_an_end

type Years = Annotated[float, Unit("yr")]
FRAMES = Field(20, ge=0, description="Fields are saved for the viewer about this many times.")


class Time(Section):
    duration: Years | None = Field(
        None, ge=0, description="Total length of the run, also with --restart."
    )
    start: Years = Field(0.0, description="Time at the start, as forcing and outputs count it.")
    step: Years | None = Field(None, gt=0, description="A fixed step. Without it, steps adapt.")
    max_step: Years | None = Field(None, gt=0, description="The longest adaptive step.")
    tolerance: float = Field(
        1e-4,
        gt=0,
        lt=1,
        description="Error of an adaptive step, relative to the mean thickness or to 100 K.",
    )
    output_interval: Years | None = Field(
        None, ge=1e-9, description="Between rows of timeseries.csv; by default duration/200."
    )
    frames: int = FRAMES

    @model_validator(mode="after")
    def _require_an_end(self) -> Self:
        for name in ("step", "max_step"):
            step = getattr(self, name) or math.inf
            require_an_end(f"time.{name}", step, self.start, self.duration or 0)
        return self

    def simulation(self, model: object, lead: float = 0.0) -> Simulation:
        """With a `lead`, it begins that long before `start`."""
        return Simulation(
            model,
            start=self.start - lead,
            step=self.step,
            max_step=self.max_step or math.inf,
            tolerance=self.tolerance,
        )


class Checkpoints(Section):
    interval: Annotated[float, Unit("s")] = Field(
        600.0, ge=0, description="Wall-clock time between checkpoints."
    )
