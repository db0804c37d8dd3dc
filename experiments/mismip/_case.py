"""The case `mismip`."""

from functools import partial
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from dolfinx import fem
from pydantic import Field, model_validator

from cryofem.experiments._case import Case, Check, Outcome, Run
from cryofem.experiments._figures import draw_section, draw_series, save_figure
from cryofem.experiments.land_ice._building import create_sheet, extrude, require_flow_memory
from cryofem.experiments.land_ice._running import Finished, evolve
from cryofem.experiments.land_ice._settings import Flow, LandIce, Mesh
from cryofem.experiments.mismip import _setup as setup
from cryofem.forms._laws import Weertman
from cryofem.models.evolution._ice_sheet import IceSheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SOURCE = "steady shallow-shelf solution for Pattyn et al. (2012)"
_MESH = Mesh(resolution=1e3, layers=1)
_FLOW = Flow(model="ssa", horizontal_degree=1)


class Settings(LandIce):
    mesh: Mesh = _MESH
    flow: Flow = _FLOW
    experiment: Literal["1a", "2a", "3a", "3a-advance", "3a-retreat"] = Field(
        "3a-advance",
        description="1a: nine steps of stiffer ice on a sloping bed; 2a: back again; 3a: thirteen "
        "steps over an overdeepening; 3a-advance, 3a-retreat: to its step 4, from either side.",
    )
    subgrid: bool = Field(True, description="Place the grounding line within its cell.")

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.require_isothermal()
        if self.flow.model != "ssa":
            raise ValueError("flow.model: only ssa has floating ice")
        if (self.flow.rate_factor, self.flow.glen_exponent) != (_FLOW.rate_factor, 3):
            raise ValueError("the experiment sets Glen's law; scale it with flow.enhancement")
        stages = setup.EXPERIMENTS[self.experiment].stages
        self.fill("time.duration", sum(stage.duration for stage in stages))
        return self

    @property
    def is_published(self) -> bool:
        is_resolved = self.mesh.cell_size <= _MESH.cell_size and self.has_default_steps
        return is_resolved and self.subgrid and self.flow.enhancement == 1 and self.initial is None


def _run(settings: Settings, run: Run) -> Outcome:
    experiment, resolution = setup.EXPERIMENTS[settings.experiment], settings.mesh.cell_size
    require_flow_memory(run.comm, settings, np.ptp(experiment.stretch) / resolution, 1)
    with run.timed("mesh"):
        mesh = extrude(
            setup.graded_flowline(experiment.stretch, resolution),
            settings,
            base=lambda x: experiment.bed(x[0]),
            thickness=setup.schoof_profile(experiment.bed, experiment.first_rate),
            comm=run.comm,
        )
        rate_factor = fem.Constant(mesh.domain, 1.0)
        sheet = create_sheet(
            mesh,
            settings,
            mass_balance=setup.ACCUMULATION,
            rate_factor=rate_factor,
            friction=Weertman(setup.FRICTION),
            sides={"divide": "free-slip"},
            subgrid=settings.subgrid,
            constants=setup.CONSTANTS,
        )

    def begin(stage: setup.Stage) -> None:
        rate_factor.value = settings.flow.enhancement * stage.rate_factor

    stages = [(stage.duration, partial(begin, stage)) for stage in experiment.stages]
    finished = evolve(
        sheet, settings, run, lambda: {"grounding_line_km": _line(sheet)}, stages=stages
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
        if stage.steady_line and abs(row["time_yr"] - end) < 1e-6
    ]
    draw = partial(_draw, settings=settings, finished=finished, ends=ends)
    save_figure(run.comm, run.directory / "report.png", (12, 8), draw)
    return Outcome(finished.results, checks, finished.rows)


def _line(sheet: IceSheet) -> float:
    """The first grounding line from the divide, in km."""
    x = sheet.mesh.footprint.points[:, 0] / 1e3
    excess = sheet._nodes.gather(sheet.flow._flotation.footing(sheet._thickness))
    for i in np.flatnonzero((excess[:-1] >= 0) & (excess[1:] < 0))[:1]:
        return float(np.interp(0, excess[[i + 1, i]], x[[i + 1, i]]))
    return float(x[-1] if excess[0] >= 0 else 0)


def _draw(figure: "Figure", settings: Settings, finished: Finished, ends: np.ndarray) -> None:
    experiment, line = (
        setup.EXPERIMENTS[settings.experiment],
        finished.rows[-1]["grounding_line_km"],
    )
    figure.set_layout_engine("constrained")
    panels = figure.subplot_mosaic([["series", "near"], ["whole", "whole"]])
    draw_series(panels["series"], finished.rows, "grounding_line_km", "grounding line (km)")
    steady = [stage.steady_line or np.nan for stage in experiment.stages]
    panels["series"].plot(ends, steady, "o", color="0.25", label="steady shallow-shelf solution")
    panels["series"].legend()
    x, whole = np.linspace(0, setup.LENGTH, 1801), finished.whole
    draw_section(panels["whole"], whole)
    panels["whole"].set_ylim(whole.elevation.min() - 300, whole.elevation.max() + 100)
    panels["near"].plot(
        whole.points / 1e3, whole.elevation[:, [0, -1]], ".-", color="C0", markersize=3
    )
    depth = -experiment.bed(1e3 * line)
    panels["near"].set(xlim=(line - 20, line + 20), ylim=(-depth - 150, 700))
    panels["near"].set(xlabel="x (km)", ylabel="elevation (m)")
    for name in ("near", "whole"):
        panels[name].plot(x / 1e3, experiment.bed(x), color="saddlebrown")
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
