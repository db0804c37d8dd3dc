"""The case `marine-sheet`."""

import math
from functools import partial
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from dolfinx import fem
from pydantic import Field, model_validator

from cryofem.base import SECONDS_PER_YEAR, FloatArray, behind
from cryofem.experiments.coupling.published import PAPER
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import draw_section, draw_series, save_figure
from cryofem.experiments.framework.recording import Row
from cryofem.experiments.framework.settings import Years
from cryofem.experiments.land_ice import (
    Finished,
    coupled_work,
    evolve,
    extrude,
    require_flow_memory,
)
from cryofem.experiments.mismip import Marine, first_line, flowline, marine_sheet
from cryofem.forms.elements import columns
from cryofem.forms.laws import Budd, Constants, arrhenius
from cryofem.meshes.footprints import cell_count
from cryofem.models.land_ice.flow.viscous import ViscousFlow
from cryofem.models.land_ice.sheet import IceSheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LENGTH = 1800e3
_CONSTANTS = Constants(ice_density=910, seawater_density=1000, gravity=9.81)
_COLD_LAW = 3.985e-13 * SECONDS_PER_YEAR, 60e3  # Elmer/Ice's, up to −10 °C
_PERIOD, _CYCLE, _STEADY = 500.0, 3000.0, 40e3
_SPACING, _STEP = 3.6e3, 1.0


class Settings(Marine):
    experiment: Literal["steady", "cycle"] = Field(
        "steady",
        description="steady: from a slab, at −10 °C; cycle: from that state to −30 °C and back in "
        "500 yr, and 2500 yr of recovery.",
    )
    spin_up: Years | None = Field(
        None, ge=0, description="Before the cycle: 40 kyr, or none from an initial state."
    )

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        is_cycle = self.experiment == "cycle"
        if self.spin_up and not is_cycle:
            raise ValueError("spin_up has no effect without experiment=cycle")
        self.fill("mesh.resolution", _SPACING)
        self.fill("time.duration", _CYCLE if is_cycle else _STEADY)
        self.fill("spin_up", _STEADY if is_cycle and self.initial is None else 0.0)
        self.fill("time.output_interval", 5.0 if is_cycle else 200.0)
        return self


def _bed(x: FloatArray) -> FloatArray:
    return 200 - 900 * x[0] / LENGTH


def _run(settings: Settings, run: Run) -> Outcome:
    cells = cell_count(LENGTH, settings.mesh.cell_size)
    require_flow_memory(run.comm, settings, cells, 1)
    with run.timed("mesh"):
        footprint = flowline(np.linspace(0, LENGTH, cells + 1))
        work = coupled_work(settings, lambda x: x[0] > LENGTH / 2)
        mesh = extrude(footprint, settings, base=_bed, thickness=300, comm=run.comm, **work)
        temperature = fem.Constant(mesh.domain, 263.15)

        def set_temperature(time: float) -> None:
            phase = np.clip((time - settings.time.start) / _PERIOD, 0, 1)
            temperature.value = 253.15 + 10 * math.cos(2 * math.pi * phase)

        sheet = marine_sheet(
            mesh,
            settings,
            mass_balance=lambda x, _: x[0] / LENGTH / 0.91,
            update=set_temperature if settings.experiment == "cycle" else None,
            rate_factor=fem.Constant(mesh.domain, settings.flow.enhancement)
            * arrhenius(temperature, _COLD_LAW),
            friction=Budd(7.0),
            sides={"divide": "free-slip"},
            constants=_CONSTANTS,
        )
    if settings.experiment == "cycle":
        set_temperature(settings.time.start + settings.duration)
    # A step sees the temperature at its end only, so none may pass over the coldest time.
    stages = [(duration, lambda: None) for duration in (_PERIOD / 2, _PERIOD / 2, math.inf)]
    finished = evolve(
        sheet,
        settings,
        run,
        lambda: _probe(sheet) | (_last_step(sheet) if settings.time.step else {}),
        settings.spin_up or 0.0,
        stages if settings.experiment == "cycle" else (),
    )
    rows = [row for row in finished.rows if row["time_yr"] >= settings.time.start - 1e-6]
    farthest = max(row["grounding_line_km"] for row in rows)
    draw = partial(_draw, settings=settings, finished=finished, rows=rows)
    save_figure(run.comm, run.directory / "report.png", (13, 7), draw)
    results = finished.results | {"max_grounding_line_km": farthest}
    return Outcome(results, _checks(settings, rows, farthest), finished.rows)


def _probe(sheet: IceSheet) -> Row:
    line, flow = first_line(sheet), behind(sheet.flow)
    thickness = sheet.state["thickness"]
    basal = flow.space.nodes.evaluate(columns(flow.velocity)[:, 0, 0], np.array([[1e3 * line]]))
    is_grounded = flow.survey.flotation.footing(thickness) >= 0
    return {
        "grounding_line_km": line,
        "line_thickness_m": float(sheet.thickness([1e3 * line])[0]),
        "line_basal_speed_m_per_yr": float(basal[0]) if flow.is_moving else math.nan,
        "grounded_volume_km3": sheet.state.integrate(thickness * is_grounded) / 1e6,
    }


def _last_step(sheet: IceSheet) -> Row:
    """What its solve took. If the models take turns, the iterations are those of Stokes."""
    flow = behind(sheet.flow)
    if not isinstance(flow, ViscousFlow):
        return {}
    turns = flow.results().get("coupling_iterations", 1)
    return {"step_iterations": flow.last_solve.newton_iterations, "step_turns": turns}


def _checks(settings: Settings, rows: list[Row], farthest: float) -> list[Check]:
    first, last = (row["grounding_line_km"] for row in (rows[0], rows[-1]))
    cell, is_cycle = settings.mesh.cell_size, settings.experiment == "cycle"
    binding = cell <= _SPACING and settings.flow.enhancement == 1 and settings.subgrid is True
    binding &= settings.flow.model not in ("diva", "blatter-pattyn")  # which the paper lacks
    binding &= settings.has_default_steps or settings.time.step == _STEP
    binding &= settings.duration >= (_CYCLE if is_cycle else _STEADY)
    binding &= not is_cycle or settings.initial is not None or (settings.spin_up or 0) >= _STEADY
    check, source = partial(Check, binding=binding, kind="published"), f"{PAPER}, Sect. 4.2"
    checks = [check("steady line (km)", last, 730.8, f"{source}.1", 0.02, relative=True)]
    if is_cycle:
        checks += [
            check("farthest line (km)", farthest, 1036.8, f"{source}.2", 0.05, relative=True),
            check("final less first line (km)", last - first, 0, f"{source}.2", _SPACING / 1e3),
        ]
    return checks


def draw_bed(axes: "Axes") -> None:
    ends = np.array([[0, LENGTH]])
    axes.plot(ends[0] / 1e3, _bed(ends), color="saddlebrown")


def _draw(figure: "Figure", settings: Settings, finished: Finished, rows: list[Row]) -> None:
    figure.set_layout_engine("constrained")
    panels = figure.subplot_mosaic([["line", "speed", "volume"], ["whole"] * 3])
    draw_series(panels["line"], rows, "grounding_line_km", "grounding line (km)")
    draw_series(panels["speed"], rows, "line_basal_speed_m_per_yr", "basal speed there (m/yr)")
    draw_series(panels["volume"], rows, "grounded_volume_km3", "grounded volume (km³ per km)")
    draw_section(panels["whole"], whole := finished.whole)
    draw_bed(panels["whole"])
    if "stokes" in whole.map_fields:
        interface = whole.points[whole.map_fields["stokes"].values > 0].max() / 1e3
        panels["whole"].axvline(interface, color="C3", linestyle="--", label="interface")
        panels["whole"].legend()
    figure.suptitle(f"Marine ice sheet, {settings.experiment}, {settings.flow.name}")


CASE = Case(
    "marine-sheet",
    "A marine ice sheet with Budd friction, and its response to a cold spell (van Dongen et al. "
    "2018).",
    Settings,
    _run,
)
