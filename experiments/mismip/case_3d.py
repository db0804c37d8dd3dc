"""The case `mismip3d`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import ufl
from dolfinx import fem
from pydantic import Field, model_validator

from cryofem.base import SECONDS_PER_YEAR, FloatArray, behind
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import draw_map, save_figure
from cryofem.experiments.framework.settings import Unit
from cryofem.experiments.land_ice import (
    Finished,
    coupled_work,
    evolve,
    extrude,
    require_flow_memory,
)
from cryofem.experiments.mismip.marine import Marine, first_line, marine_sheet
from cryofem.experiments.mismip.setup import CONSTANTS, PLANE, graded_flowline
from cryofem.forms.laws import Weertman
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.meshes.footprints import Footprint, cell_count, widened
from cryofem.models.core import Simulation
from cryofem.models.land_ice.sheet import IceSheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH = 50e3
_RATE = 1e-25  # Pa⁻³ s⁻¹
_SLIPPERY_YEARS = 100.0


class Settings(Marine):
    experiment: Literal["Stnd", "P75S", "P75R"] = Field(
        "P75S",
        description="From the flowline's steady state. Stnd: nothing changes; P75S: a slippery "
        "spot on the axis; P75R: that for 100 yr, and then without it.",
    )
    lateral_resolution: Annotated[float, Unit("m")] = Field(
        5e3, gt=0, description="Size of a cell across the flow."
    )

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.fill("mesh.resolution", 2e3 if self.flow.velocity_degrees[1] else 500.0)
        self.fill("time.duration", _SLIPPERY_YEARS * (3 if self.experiment == "P75R" else 1))
        return self


def _sheet(mesh: ExtrudedMesh, settings: Settings, friction: Any = 1.0) -> IceSheet:
    walls = ["divide"] if mesh.footprint.dimension == 1 else ["divide", "front", "back"]
    return marine_sheet(
        mesh,
        settings,
        mass_balance=PLANE.accumulation,
        rate_factor=settings.flow.enhancement * _RATE * SECONDS_PER_YEAR,
        friction=Weertman(PLANE.friction * friction),
        sides=dict.fromkeys(walls, "free-slip"),
        constants=CONSTANTS,
    )


def _extrude(footprint: Footprint, thickness: Any, settings: Settings, run: Run) -> ExtrudedMesh:
    work = coupled_work(settings, lambda x: x[0] > 600e3)
    return extrude(
        footprint,
        settings,
        thickness=thickness,
        base=lambda x: PLANE.bed(x[0]),
        comm=run.comm,
        **work,
    )


def _along(sheet: IceSheet, values: FloatArray) -> Any:
    """A flowline's field as a function of map coordinates."""
    along, gathered = sheet.mesh.footprint.points[:, 0], behind(sheet.mesh).nodes(1).gather(values)
    return lambda x: np.interp(x[0], along, gathered)


def _steady_flowline(settings: Settings, run: Run) -> IceSheet:
    """A coarse run finds the line, so that the second needs fine cells only around it."""
    resolution = settings.mesh.cell_size
    footprint = graded_flowline((400e3, 700e3), max(resolution, 4e3), PLANE.length)
    thickness = PLANE.schoof_profile(settings.flow.enhancement * _RATE)
    for reach in (40e3, 20e3, None):
        sheet = _sheet(_extrude(footprint, thickness, settings, run), settings)
        Simulation(sheet, tolerance=1e-3).run(50e3)
        if reach:
            line = resolution * round(1e3 * first_line(sheet) / resolution)
            stretch = line - reach, line + reach + 10e3
            footprint = graded_flowline(stretch, resolution, PLANE.length, coarseness=2)
            thickness = _along(sheet, sheet.state["thickness"])
    return sheet


def _run(settings: Settings, run: Run) -> Outcome:
    across = cell_count(WIDTH, settings.lateral_resolution)
    require_flow_memory(
        run.comm, settings, 2 * across * (50e3 / settings.mesh.cell_size + 50), 2, floating=True
    )
    with run.timed("flowline steady state"):
        flowline = _steady_flowline(settings, run)
        steady = first_line(flowline)
    with run.timed("mesh"):
        footprint = widened(flowline.mesh.footprint, WIDTH, across)
        mesh = _extrude(footprint, _along(flowline, flowline.state["thickness"]), settings, run)
        x, depth = ufl.SpatialCoordinate(mesh.domain), fem.Constant(mesh.domain, 0.0)
        centre = fem.Constant(mesh.domain, 1e3 * steady)
        spot = ufl.exp(-((x[0] - centre) ** 2) / (2 * 150e3**2) - x[1] ** 2 / (2 * 10e3**2))
        sheet = _sheet(mesh, settings, 1 - depth * spot)
        for name, stored in behind(sheet.flow).survey.flotation.state().items():
            source = behind(flowline.flow).survey.flotation.state()[name]
            stored[:] = _along(flowline, source)(sheet.state.x)
        behind(sheet).restored()

    def set_depth(value: float) -> None:
        depth.value = value

    depths = {"Stnd": [0.0], "P75S": [0.75], "P75R": [0.75, 0.0]}[settings.experiment]
    finished = evolve(
        sheet,
        settings,
        run,
        lambda: {
            "grounding_line_km": first_line(sheet, 0.0),
            "grounding_line_at_wall_km": first_line(sheet, WIDTH),
        },
        stages=[(_SLIPPERY_YEARS, partial(set_depth, value)) for value in depths],
    )
    draw = partial(_draw, settings=settings, finished=finished, line=sheet.grounding_line())
    save_figure(run.comm, run.directory / "report.png", (13, 5), draw)
    results = finished.results | {"flowline_grounding_line_km": steady}
    return Outcome(results, _checks(settings, finished, steady), finished.rows)


def _checks(settings: Settings, finished: Finished, steady: float) -> list[Check]:
    last, cell = finished.rows[-1], settings.mesh.cell_size / 1e3
    binding = settings.subgrid is True and cell <= 2 and settings.duration >= _SLIPPERY_YEARS
    binding &= settings.initial is None
    check = partial(Check, kind="consistency")
    if settings.experiment == "Stnd":
        return [
            check(name, last[name], steady, "the flowline's steady state", cell / 4, binding)
            for name in ("grounding_line_km", "grounding_line_at_wall_km")
        ]
    advance = max(row["grounding_line_km"] for row in finished.rows) - steady
    source = "our expectation of an advance by more than a cell"
    checks = [check("advance on the axis (km)", advance, (cell, 40.0), source, 0, binding)]
    if settings.experiment == "P75R":
        share = (last["grounding_line_km"] - steady) / (advance or np.nan)
        binding &= settings.duration >= 3 * _SLIPPERY_YEARS
        source = "our expectation that the line returns"
        checks.append(check("share of the advance that is left", share, 0, source, 0.5, binding))
    return checks


def _draw(figure: "Figure", settings: Settings, finished: Finished, line: FloatArray) -> None:
    figure.set_layout_engine("constrained")
    series, plan = figure.subplots(1, 2)
    time = [row["time_yr"] for row in finished.rows]
    for name, label in (("grounding_line_km", "axis"), ("grounding_line_at_wall_km", "wall")):
        series.plot(time, [row[name] for row in finished.rows], label=label)
    series.set(xlabel="time (yr)", ylabel="grounding line (km)")
    series.legend()
    draw_map(plan, finished.whole)
    start = finished.rows[0]["grounding_line_km"]
    plan.axvline(start, color="white", linestyle="--", label="at the start")
    plan.plot(*line[np.argsort(line[:, 1])].T / 1e3, color="C3", label="grounding line")
    plan.set(xlim=(start - 30, start + 40), ylim=(0, WIDTH / 1e3))
    plan.legend(loc="upper right")
    figure.suptitle(
        f"MISMIP3d {settings.experiment}, {settings.flow.name}, {settings.mesh.cell_size:g} m"
    )


CASE = Case(
    "mismip3d",
    "A marine ice stream with a slippery spot (Pattyn et al. 2013). mesh.resolution is the spacing "
    "along the flow, near the grounding line.",
    Settings,
    _run,
)
