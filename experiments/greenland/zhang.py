"""The Greenland study of Zhang et al. (2011): a year of Stokes flow at several temperatures."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import Field, FloatArray, Snapshot, behind
from cryofem.experiments.framework.cases import Outcome, Run
from cryofem.experiments.framework.figures import draw_map, gather, save_figure
from cryofem.experiments.framework.recording import comparing
from cryofem.experiments.greenland.data import AS_PUBLISHED, Greenland
from cryofem.experiments.greenland.settings import Settings
from cryofem.experiments.land_ice import add_processes, create_sheet, evolve, extrude
from cryofem.files.writing import write_table
from cryofem.forms.laws import Constants
from cryofem.meshes.footprints import Footprint
from cryofem.models.land_ice.sheet import IceSheet
from cryofem.models.land_ice.thermal import EnthalpyColumns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONSTANTS = Constants(ice_density=918, heat_capacity=2093, conductivity=2.2)
_FIRST_BASAL_TEMPERATURE, GEOTHERMAL_FLUX = 273.15 - 36, 0.055
CONSTANT_RATE = 1e-16


def _sheet(
    footprint: Footprint, maps: Greenland, settings: Settings, run: Run, shift: float | None
) -> IceSheet:
    """Without a `shift`, the rate factor is constant."""
    mesh = extrude(
        footprint,
        settings,
        base=maps["bed"],
        thickness=maps["thickness"],
        **AS_PUBLISHED,
        comm=run.comm,
    )
    sheet = create_sheet(
        mesh,
        settings,
        surface_temperature=lambda x, _: maps["surface_temperature"](x) + (shift or 0),
        geothermal_flux=GEOTHERMAL_FLUX,
        rate_factor=CONSTANT_RATE if shift is None else None,
        sides="no-slip",
        constants=CONSTANTS,
    )
    thermal = behind(sheet).heat
    assert thermal is not None
    thermal.values[:] = linear_start(thermal, shift or 0)
    return sheet


def linear_start(heat: EnthalpyColumns, shift: float = 0.0) -> FloatArray:
    """The paper's first enthalpy: linear from −36 °C and `shift` at the bed to the surface's."""
    base, sigma = heat.laws.cold_enthalpy(_FIRST_BASAL_TEMPERATURE + shift), heat.space.sigma
    return np.asarray(np.outer(heat.surface_enthalpy(0), sigma) + base * (1 - sigma))


def _row(name: str, sheet: IceSheet, steps: int) -> dict[str, object]:
    vertices, totals = behind(sheet).store.vertices, sheet.diagnostics()
    area = vertices.integrate(np.ones(vertices.size))
    speed = vertices.interpolate(
        behind(sheet.flow).space.nodes,
        np.linalg.norm(behind(sheet.flow).full_velocity()[:, -1, :2], axis=1),
    )
    return {
        "run": name,
        "steps": steps,
        "mean_surface_speed_m_per_yr": vertices.integrate(speed) / area,
        "max_surface_speed_m_per_yr": sheet.flow.max_surface_speed,
        "mean_size_of_thickness_rate_m_per_yr": vertices.integrate(np.abs(behind(sheet).store.rate))
        / area,
        "mass_budget_error": totals["mass_budget_error"],
    }


def run_zhang(footprint: Footprint, maps: Greenland, settings: Settings, run: Run) -> Outcome:
    main = _sheet(footprint, maps, settings, run, 0.0)
    finished = evolve(main, settings, run)
    rows, others = [_row("+0 K", main, int(finished.rows[-1]["steps"]))], {}
    del main
    with comparing(run, Outcome(finished.results, timeseries=finished.rows)) as keep:
        for shift in [None, *dict.fromkeys(settings.shifts)]:
            name = "constant A" if shift is None else f"{shift:+g} K"
            with run.timed(name):
                sheet = _sheet(footprint, maps, settings, run, shift)
                add_processes(sheet, settings)
                simulation = settings.time.simulation(sheet)
                simulation.run(settings.duration, [lambda _: keep()])
                behind(sheet.flow).solve()
            rows.append(_row(name, sheet, simulation.steps))
            others[name] = gather(behind(sheet).snapshot())
            del sheet, simulation
    write_table(
        run.comm, run.directory / "study.csv", {n: np.array([r[n] for r in rows]) for n in rows[0]}
    )
    size = 4.2 * max(3, len(others) - 1), 12
    save_figure(
        run.comm,
        run.directory / "report.png",
        size,
        partial(_draw, main=finished.whole, others=others),
    )
    speeds = {
        f"mean surface speed, {r['run']} (m/yr)": r["mean_surface_speed_m_per_yr"] for r in rows
    }
    return Outcome(finished.results | speeds, timeseries=finished.rows)


def _draw(figure: "Figure", main: Snapshot, others: dict[str, Snapshot]) -> None:
    figure.set_layout_engine("constrained")
    above, below = figure.subfigures(2, squeeze=False)[:, 0]
    (_, constant), *shifted = others.items()
    panels = [
        (constant, "surface_speed", "constant A"),
        (main, "surface_speed", "A(T)"),
        (main, "thickness_rate", "A(T)"),
    ]
    for axes, (whole, name, title) in zip(above.subplots(1, 3), panels, strict=True):
        draw_map(axes, whole, name)
        axes.set_title(title)
    for axes, (title, whole) in zip(
        below.subplots(1, max(len(shifted), 1), squeeze=False)[0], shifted, strict=False
    ):
        change = np.abs(
            whole.map_fields["surface_speed"].values - main.map_fields["surface_speed"].values
        )
        fields = {"change_of_speed": Field(change, "m yr-1", "change of the surface speed")}
        draw_map(axes, replace(whole, map_fields=fields), "change_of_speed")
        axes.set_title(title)
