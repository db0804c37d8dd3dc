"""The case `mismip`."""

from functools import partial
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from dolfinx import fem
from pydantic import Field, model_validator

from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import draw_section, draw_series, save_figure
from cryofem.experiments.land_ice import Finished, evolve, extrude, require_flow_memory
from cryofem.experiments.mismip import setup
from cryofem.experiments.mismip.marine import (
    Marine,
    draw_flotation,
    draw_near_line,
    first_line,
    marine_sheet,
)
from cryofem.forms.laws import Weertman
from cryofem.meshes.footprints import cell_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SOURCE = "steady shallow-shelf solution for Pattyn et al. (2012)"


class Settings(Marine):
    experiment: Literal["1a", "2a", "3a", "3a-advance", "3a-retreat"] = Field(
        "3a-advance",
        description="1a: nine steps of stiffer ice on a sloping bed; 2a: back again; 3a: thirteen "
        "steps over an overdeepening; 3a-advance, 3a-retreat: to its step 4, from either side.",
    )
    graded: bool = Field(True, description="Let the cells grow away from the line's path.")

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.fill("mesh.resolution", 500.0 if self.flow.model == "ssa" else 2e3)
        stages = setup.EXPERIMENTS[self.experiment].stages
        self.fill("time.duration", sum(stage.duration for stage in stages))
        return self

    @property
    def is_published(self) -> bool:
        is_resolved = self.mesh.cell_size <= 500 and self.has_default_steps and self.subgrid
        is_as_given = self.flow.enhancement == 1 and self.initial is None
        return is_resolved and is_as_given


def _run(settings: Settings, run: Run) -> Outcome:
    experiment, resolution = setup.EXPERIMENTS[settings.experiment], settings.mesh.cell_size
    basin = experiment.basin
    cells = cell_count(np.ptp(experiment.stretch) if settings.graded else basin.length, resolution)
    require_flow_memory(run.comm, settings, cells, 1)
    with run.timed("mesh"):
        mesh = extrude(
            setup.graded_flowline(experiment.stretch, resolution, basin.length)
            if settings.graded
            else setup.flowline(np.linspace(0, basin.length, cells + 1)),
            settings,
            base=lambda x: basin.bed(x[0]),
            thickness=basin.schoof_profile(experiment.first_rate),
            comm=run.comm,
        )
        rate_factor = fem.Constant(mesh.domain, 1.0)
        sheet = marine_sheet(
            mesh,
            settings,
            mass_balance=basin.accumulation,
            rate_factor=rate_factor,
            friction=Weertman(basin.friction),
            sides={"divide": "free-slip"},
            constants=setup.CONSTANTS,
        )

    def begin(stage: setup.Stage) -> None:
        rate_factor.value = settings.flow.enhancement * stage.rate_factor

    stages = [(stage.duration, partial(begin, stage)) for stage in experiment.stages]
    finished = evolve(
        sheet, settings, run, lambda: {"grounding_line_km": first_line(sheet)}, stages=stages
    )
    ends = settings.time.start + np.cumsum([stage.duration for stage in experiment.stages])
    checks = [
        Check(
            f"grounding line after {end - settings.time.start:g} yr (km)",
            row["grounding_line_km"],
            stage.steady_line,
            _SOURCE,
            0.01,
            settings.is_published,
            relative=True,
        )
        for stage, end in zip(experiment.stages, ends, strict=True)
        for row in finished.rows
        if settings.flow.model == "ssa" and stage.steady_line and abs(row["time_yr"] - end) < 1e-6
    ]
    draw = partial(_draw, settings=settings, finished=finished, ends=ends)
    save_figure(run.comm, run.directory / "report.png", (14, 8), draw)
    return Outcome(finished.results, checks, finished.rows)


def _draw(figure: "Figure", settings: Settings, finished: Finished, ends: np.ndarray) -> None:
    experiment, whole = setup.EXPERIMENTS[settings.experiment], finished.whole
    line, cell = finished.rows[-1]["grounding_line_km"], settings.mesh.cell_size / 1e3
    figure.set_layout_engine("constrained")
    panels = figure.subplot_mosaic([["series", "near", "afloat"], ["whole"] * 3])
    draw_series(panels["series"], finished.rows, "grounding_line_km", "grounding line (km)")
    steady = [stage.steady_line or np.nan for stage in experiment.stages]
    is_reached = ends <= finished.rows[-1]["time_yr"] + 1e-6
    panels["series"].plot(
        ends[is_reached],
        np.array(steady)[is_reached],
        "o",
        color="0.25",
        label="steady shallow shelf",
    )
    panels["series"].legend()
    draw_near_line(panels["near"], whole, line, max(20, 3 * cell))
    draw_flotation(panels["afloat"], whole, line, 8 * cell, 0.9)
    draw_section(panels["whole"], whole)
    x = np.linspace(0, experiment.basin.length, 1801)
    panels["whole"].plot(x / 1e3, experiment.basin.bed(x), color="saddlebrown")
    panels["whole"].set_ylim(whole.elevation.min() - 300, whole.elevation.max() + 100)
    figure.suptitle(
        f"MISMIP {settings.experiment}, {settings.flow.name}, {settings.mesh.cell_size:g} m"
    )


CASE = Case(
    "mismip",
    "Marine ice sheets on a flowline (Pattyn et al. 2012). mesh.resolution is the spacing wherever "
    "the grounding line passes.",
    Settings,
    _run,
)
