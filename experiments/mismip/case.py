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

_SOURCE = "the steady shallow-shelf equations, solved by shooting"
_HELD = "our Stokes line when held at a vertex, on cells of 6 m"


class Settings(Marine):
    experiment: Literal["1a", "2a", "3a", "3a-advance", "3a-retreat"] = Field(
        "3a-advance",
        description="1a: nine steps of stiffer ice on a sloping bed; 2a: back again; 3a: thirteen "
        "steps over an overdeepening; 3a-advance, 3a-retreat: to its step 4, from either side.",
    )
    graded: bool = Field(True, description="Let the cells grow away from the line's path.")

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.fill("mesh.resolution", 2e3 if self.flow.velocity_degrees[1] else 500.0)
        stages = setup.EXPERIMENTS[self.experiment].stages
        self.fill("time.duration", sum(stage.duration for stage in stages))
        return self

    @property
    def is_as_given(self) -> bool:
        """Whether the ice, the steps and the scheme are those that the references hold for."""
        is_same_ice = self.flow.enhancement == 1 and self.flow.law is None and not self.processes
        is_same_run = self.initial is None and self.has_default_steps
        return is_same_ice and is_same_run and self.subgrid is True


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
        check
        for stage, end in zip(experiment.stages, ends, strict=True)
        for row in finished.rows
        if abs(row["time_yr"] - end) < 1e-6
        for check in line_checks(settings, stage, end, row["grounding_line_km"])
    ]
    draw = partial(_draw, settings=settings, finished=finished, ends=ends)
    save_figure(run.comm, run.directory / "report.png", (14, 8), draw)
    return Outcome(finished.results, checks, finished.rows)


def line_checks(settings: Settings, stage: setup.Stage, end: float, line: float) -> list[Check]:
    """For the line in km at the end of a stage. Stokes has a reference for step 4 of 3a only."""
    name, cell = f"grounding line after {end - settings.time.start:g} yr", settings.mesh.cell_size
    if stage.steady_line is None:
        return []
    if settings.flow.model == "ssa":
        binding = settings.is_as_given and cell <= 500
        limits = stage.steady_line, _SOURCE, 0.01, binding
        return [Check(f"{name} (km)", line, *limits, relative=True, kind="exact")]
    if settings.experiment not in ("3a-advance", "3a-retreat"):
        return []
    advance, held = setup.EXPERIMENTS["3a-advance"], setup.HELD_LINE
    start = advance.basin.schoof_line(advance.first_rate) / 1e3
    binding = settings.is_as_given and settings.flow.model == "stokes"
    binding &= settings.flow.element == "taylor-hood" and settings.flow.fssa
    return [
        Check(
            f"{name}, nearer to the held line than to the advance's start or to ssa's (km)",
            line,
            ((start + held) / 2, (held + stage.steady_line) / 2),
            f"{_HELD}, {held} km",
            binding=binding and cell <= 2e3,
            kind="consistency",
        ),
        Check(
            f"{name} (km)",
            line,
            held,
            _HELD,
            0.01,
            binding and cell <= 500,
            relative=True,
            kind="consistency",
            caveat="" if cell <= 500 else "Cells of over 500 m are too coarse for 1 %.",
        ),
    ]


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
