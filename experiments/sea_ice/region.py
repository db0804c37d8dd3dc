"""The case `seaice`: a user's own sea, ice, wind and ocean."""

import logging
from dataclasses import replace
from functools import partial

from cryofem.experiments.framework.cases import CHECKPOINT, Case, Outcome, Run, SecondsSince
from cryofem.experiments.sea_ice.region_settings import RegionSettings
from cryofem.experiments.sea_ice.running import create_sea_ice, drift, require_grid_memory
from cryofem.files.reading.sea_ice import read_sea_ice
from cryofem.files.reading.text import blaming
from cryofem.files.units_and_time import Epoch
from cryofem.files.writing import Checkpoint

_log = logging.getLogger("cryofem")


def _run(settings: RegionSettings, run: Run) -> Outcome:
    with run.timed("read"):
        given_date = settings.inputs.start_date or _former_start_date(run)
        inputs = replace(settings.as_inputs(), start_date=given_date)
        cells, forcing = read_sea_ice(inputs, run.comm, partial(require_grid_memory, run.comm))
    grid, date = cells.grid, forcing.start_date
    run.place.crs = grid.crs
    if date is not None:
        epoch = Epoch(date, forcing.calendar)
        with blaming("inputs.start_date"):
            run.place.dating = SecondsSince(Epoch(epoch.date_at(0), epoch.calendar))
    if grid.crs is not None:
        _log.info("  projection: %s", grid.crs[:80])
    _log.info("  %d by %d cells, %d of them sea", *grid.shape[::-1], len(cells.sea))
    ice = create_sea_ice(
        grid,
        settings,
        thickness=cells.thickness,
        concentration=cells.concentration,
        tracers=cells.tracers,
        wind=forcing.vector("wind"),
        ocean=forcing.vector("ocean"),
        constants=settings.physics.constants,
    )
    dated = settings.model_copy()
    dated.fill("inputs.start_date", date)
    results, rows = drift(ice, dated, run, f"Sea ice from {date}," if date else "Sea ice")
    return Outcome(results | ({"start_date": date} if date else {}), timeseries=rows)


def _former_start_date(run: Run) -> str | None:
    """A restart keeps its dates, even if it is given files that begin later."""
    if not run.restart:
        return None
    with Checkpoint(run.folder / CHECKPOINT, run.comm) as file:
        return file.attributes.get("settings", {}).get("inputs", {}).get("start_date")


CASE = Case(
    "seaice",
    "Your own sea ice, from maps of land, ice, wind and ocean. A TOML file with "
    'case = "seaice" runs it.',
    RegionSettings,
    _run,
)
