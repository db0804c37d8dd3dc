"""One run of the channel: its model, its start and what is measured on it."""

from functools import partial
from pathlib import Path

import numpy as np

from cryofem.base import behind
from cryofem.experiments.framework.cases import CHECKPOINT, Run
from cryofem.experiments.framework.recording import Row
from cryofem.experiments.land_ice import (
    Finished,
    coupled_work,
    evolve,
    extrude,
    require_flow_memory,
)
from cryofem.experiments.mismip import marine_sheet
from cryofem.experiments.mismip_plus import setup
from cryofem.experiments.mismip_plus.published import LINE, QUANTITIES
from cryofem.experiments.mismip_plus.settings import STEADY, Settings
from cryofem.files.writing import Checkpoint
from cryofem.meshes.footprints import cell_count, rectangle
from cryofem.models.land_ice.sheet import IceSheet


def require_memory(settings: Settings, run: Run) -> None:
    cells = 2 * setup.LENGTH * setup.HALF_WIDTH / settings.mesh.cell_size**2
    require_flow_memory(run.comm, settings, cells, 2, floating=True)


def run_channel(settings: Settings, run: Run) -> tuple[IceSheet, Finished]:
    """The spin-up or one experiment, from `settings.initial` or else from a slab."""
    name, resolution = settings.chosen[0], settings.mesh.cell_size
    cell = setup.LENGTH / cell_count(setup.LENGTH, resolution)
    melts = setup.EXPERIMENTS.get(name, ())
    present = list(melts[:1])
    with run.timed("mesh"):
        mesh = extrude(
            rectangle(setup.LENGTH, setup.HALF_WIDTH, resolution, comm=run.comm),
            settings,
            base=setup.bed,
            thickness=setup.FIRST_THICKNESS,
            comm=run.comm,
            **coupled_work(settings, lambda x: x[0] > 500e3),
        )
        sheet = marine_sheet(
            mesh,
            settings,
            mass_balance=setup.ACCUMULATION,
            shelf_melt=(lambda x, _: present[-1](x, cell)) if setup.melts(name) else 0.0,
            rate_factor=settings.rate_factor,
            friction=setup.FRICTION_LAWS[settings.friction],
            sides=dict.fromkeys(["left", "front", "back"], "free-slip"),
            constants=setup.CONSTANTS,
        )
    finished = evolve(
        sheet,
        settings,
        run,
        lambda: {LINE: _mid_channel_line(sheet)},
        # In halves, so that a step ends at the year 50, which is checked.
        stages=[
            (setup.STAGE_YEARS / 2, partial(present.append, melt))
            for melt in melts
            for _ in range(2)
        ],
        started=lambda: _take_contact(sheet, settings.initial),
    )
    if name == STEADY:
        return sheet, finished
    rows = [row | _losses(finished.rows[0], row) for row in finished.rows]
    results = finished.results | _losses(rows[0], rows[-1])
    return sheet, Finished(results, rows, finished.whole)


def steadiness(sheet: IceSheet, finished: Finished) -> dict[str, float]:
    """The root mean square of ∂H/∂t in the last step, and the line's speed in the last tenth."""
    store, rows = behind(sheet).store, finished.rows
    times, lines = ([row[name] for row in rows] for name in ("time_yr", LINE))
    tenth = (times[-1] - times[0]) / 10
    if not tenth:
        return {}
    mean_square = store.integrate(store.rate**2) / (setup.LENGTH * setup.HALF_WIDTH)
    drift = (lines[-1] - np.interp(times[-1] - tenth, times, lines)) / tenth
    return {
        "spin_up_thickness_rate_m_per_yr": float(np.sqrt(mean_square)),
        "spin_up_line_drift_m_per_yr": float(1e3 * drift),
    }


def _mid_channel_line(sheet: IceSheet) -> float:
    """In km. It is 0 while all of mid-channel floats, as the first slab does."""
    store, (x, y) = behind(sheet).store, sheet.grounding_line().T
    is_grounded = sheet.state["grounded"] & np.isclose(sheet.state.x[1], setup.HALF_WIDTH)
    furthest = setup.LENGTH * store.vertices.anywhere(is_grounded)
    return float(x[np.isclose(y, setup.HALF_WIDTH)].min(initial=furthest)) / 1e3


def _losses(first: Row, row: Row) -> Row:
    """On the channel's full width."""
    _, area, volume = QUANTITIES
    lost = {n: 2 * (first[n] - row[n]) for n in ("grounded_area_km2", "mass_above_flotation_Gt")}
    return {
        area: lost["grounded_area_km2"],
        volume: lost["mass_above_flotation_Gt"] * 1e3 / setup.CONSTANTS.ice_density,
    }


def _take_contact(sheet: IceSheet, source: Path | None) -> None:
    """A Stokes base does not follow from the thickness, so take it from a run on the same mesh."""
    store = behind(sheet).store
    contact, points = store.survey.flotation.state(), store.mesh.footprint.points
    if source is None or not contact:
        return
    with Checkpoint(source / CHECKPOINT if source.is_dir() else source, store.comm) as file:
        if set(contact) <= set(file.names) and np.array_equal(
            file.replicated("setup_points"), points
        ):
            for name, values in contact.items():
                values[:] = file.rows(name, store.vertices.ids)
            behind(sheet).restored()
