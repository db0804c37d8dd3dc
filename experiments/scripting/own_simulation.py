"""A script's own simulation as a case, with the outputs and the report of one."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from cryofem.base import InputError, behind
from cryofem.experiments.framework.cases import Case, Outcome, Run
from cryofem.experiments.framework.settings import (
    FRAMES,
    Checkpoints,
    Override,
    Section,
    Unit,
    resolve,
)
from cryofem.experiments.land_ice import draw_report, finish, record
from cryofem.experiments.scripting.loading import Origin
from cryofem.experiments.sea_ice import record_drift
from cryofem.models.core import Simulation


class _Years(Section):
    duration: Annotated[float, Unit("yr")] = Field(ge=0, description="From the simulation's start.")
    output_interval: Annotated[float, Unit("yr")] | None = Field(None, ge=1e-9)
    frames: int = FRAMES


class _Seconds(Section):
    duration: Annotated[float, Unit("s")] = Field(ge=0, description="From the simulation's start.")
    output_interval: Annotated[float, Unit("s")] | None = Field(None, ge=1e-9)
    frames: int = FRAMES


class _OnLand(Section):
    time: _Years
    checkpoint: Checkpoints = Checkpoints()


class _AtSea(Section):
    time: _Seconds
    checkpoint: Checkpoints = Checkpoints()


def as_case(
    simulation: Simulation, origin: Origin | None, overrides: Sequence[Override]
) -> tuple[Case[Any], Section]:
    kind, evolve = _BY_TIME_UNIT[behind(simulation).model.time_unit]
    table: dict[str, Any] = {}
    if origin is not None:
        given = dict(origin.settings)
        time = {name: getattr(given["time"], name) for name in _Years.model_fields}
        table = {
            "time": time | {"duration": time["duration"] or 0},
            "checkpoint": dict(given["checkpoint"]),
        }
    try:
        settings = resolve(kind, table, overrides)
    except InputError as error:
        raise InputError(f"the settings for a Simulation: {error}") from None

    def run_it(chosen: Section, run: Run) -> Outcome:
        if origin is not None:
            run.place.crs, run.place.dating = origin.place.crs, origin.place.dating
        return evolve(simulation, chosen, run)

    return Case("script", "A script's own simulation.", kind, run_it), settings


def _evolve_on_land(simulation: Simulation, settings: Any, run: Run) -> Outcome:
    sheet, time, interval = simulation.model, settings.time, settings.checkpoint.interval
    run.place.crs = sheet.mesh.crs
    recording = record(simulation, settings, run, dict, interval)
    recording.run([time.duration], time.output_interval, interval, time.frames)
    finished = finish(sheet, recording, run)
    draw_report(sheet, finished.whole, finished.rows, run, type(sheet.flow).__name__)
    return Outcome(finished.results, timeseries=finished.rows)


def _evolve_at_sea(simulation: Simulation, settings: Any, run: Run) -> Outcome:
    run.place.crs = simulation.model.grid.crs
    results, rows = record_drift(simulation, settings, run, "Sea ice")
    return Outcome(results, timeseries=rows)


_BY_TIME_UNIT = {"yr": (_OnLand, _evolve_on_land), "s": (_AtSea, _evolve_at_sea)}
