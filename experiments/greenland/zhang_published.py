"""Section 7 of Zhang et al. (2011) step by step: each velocity is found once, on today's ice."""

import gc
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cryofem.base import FloatArray, behind
from cryofem.experiments.framework.cases import Outcome, Run
from cryofem.experiments.framework.recording import comparing
from cryofem.experiments.greenland.data import Greenland, projection
from cryofem.experiments.greenland.settings import Settings
from cryofem.experiments.greenland.zhang import (
    CONSTANT_RATE,
    CONSTANTS,
    GEOTHERMAL_FLUX,
    linear_start,
)
from cryofem.experiments.greenland.zhang_checks import checks
from cryofem.experiments.greenland.zhang_figures import draw_figures
from cryofem.experiments.greenland.zhang_findings import (
    CONSTANT,
    DIFFUSED,
    STEADY,
    Findings,
    Member,
    Warming,
    shifted,
)
from cryofem.experiments.land_ice import create_flow, create_sheet, evolve, extrude
from cryofem.files.writing import write_table
from cryofem.forms.elements import Profile
from cryofem.meshes.columns import ColumnMesh, ExtrudedMesh
from cryofem.meshes.footprints import Footprint
from cryofem.models.land_ice.flow import FlowModel
from cryofem.models.land_ice.flow.common import Heat, Transport
from cryofem.models.land_ice.sheet import IceSheet
from cryofem.models.land_ice.thermal import EnthalpyColumns

_THINNEST = 5.0  # m
_SMOOTHING, _ONE_YEAR = (20, 0.5), (6, 1 / 6)  # the number of steps, and their length in yr


@dataclass
class _Bed:
    flux: float = 0.0  # W/m²


def run_as_published(
    footprint: Footprint, maps: Greenland, settings: Settings, run: Run
) -> Outcome:
    """The paper smooths its temperature "until steady", and also "for about 10 years".

    Those differ, so both are run. In the steady one, which the other experiments start from, each
    column has the temperature of its surface.
    """

    def columns() -> ExtrudedMesh:
        return extrude(
            footprint,
            settings,
            base=maps["bed"],
            thickness=lambda x: maps["thickness"](x).clip(min=_THINNEST),
            crs=projection(settings),
            true_areas=False,
            comm=run.comm,
        )

    physics: dict[str, Any] = {"sides": "no-slip", "constants": CONSTANTS}
    mesh, bed = columns(), _Bed()
    sheet = create_sheet(
        mesh,
        settings,
        surface_temperature=lambda x, _: maps["surface_temperature"](x),
        geothermal_flux=lambda _x, _time: bed.flux,
        **physics,
    )
    finished = evolve(sheet, settings, run)
    members = {STEADY: _member(sheet.flow)}
    with comparing(run, Outcome(finished.results, timeseries=finished.rows)) as keep:

        def solve(name: str, flow: FlowModel) -> None:
            keep()
            with run.timed(name):
                behind(flow).solve(logging.INFO)
            members[name] = _member(flow)

        with run.timed("a year of heat"):
            warming = _warming(sheet, bed)
        _at_other_temperatures(sheet, settings, solve)
        del sheet
        gc.collect()
        solve(CONSTANT, create_flow(columns(), settings, None, CONSTANT_RATE, **physics))

    inner, points = behind(mesh), footprint.points.T
    findings = Findings(
        footprint=footprint,
        areas=_at_points(inner, inner.nodes(1).areas),
        bed=maps["bed"](points),
        thickness=_at_points(inner, inner.thickness),
        surface_temperature=maps["surface_temperature"](points),
        members=members,
        warming=warming,
    )
    write_table(run.comm, run.directory / "study.csv", findings.table())
    with run.timed("report"):
        draw_figures(findings, run)
    results = finished.results | findings.results()
    return Outcome(results, checks(findings, settings), finished.rows)


def _at_other_temperatures(
    sheet: IceSheet, settings: Settings, solve: Callable[[str, FlowModel], None]
) -> None:
    flow, heat = behind(sheet.flow), behind(sheet).heat
    assert heat is not None
    steady = heat.values.copy()
    for shift in dict.fromkeys(filter(None, settings.shifts)):
        heat.values[:] = steady + CONSTANTS.heat_capacity * shift
        solve(shifted(shift), sheet.flow)
    for unknown in flow.unknowns:
        unknown.x.array[:] = 0
    heat.values[:] = linear_start(heat)
    _advance(heat, flow.present_flux().transport(heat.rule), *_SMOOTHING)
    solve(DIFFUSED, sheet.flow)


def _warming(sheet: IceSheet, bed: _Bed) -> Warming:
    """A year in the sheet's present velocity, with and without the heat from the bed."""
    heat = behind(sheet).heat
    assert heat is not None
    transport = behind(sheet.flow).present_flux().transport(heat.rule)
    first, start, ends = heat.values.copy(), heat.phases()[0], {}
    for flux in GEOTHERMAL_FLUX, 0.0:
        bed.flux = flux
        _advance(heat, transport, *_ONE_YEAR)
        ends[flux] = heat.phases()[0]
        heat.values[:] = first
    by_flow, by_bed = ends[0] - start, ends[GEOTHERMAL_FLUX] - ends[0]
    return Warming(
        by_flow=_at_points(heat.mesh, np.abs(by_flow).max(axis=1)),
        by_bed=_at_points(heat.mesh, by_bed.max(axis=1)),
        depth_mean_by_bed=_at_points(heat.mesh, by_bed @ heat.space.profile.weights),
    )


def _advance(heat: EnthalpyColumns, transport: Transport, steps: int, step: float) -> None:
    """On the fixed geometry, and as in the paper without the heat of deformation."""
    nothing = np.zeros(heat.space.nodes.owned)
    rise = heat.rise(transport, nothing, nothing)
    sources = Heat(np.zeros_like(rise), nothing)
    for count in range(1, steps + 1):
        heat.advance(transport, sources, rise, heat.mesh.thickness, count * step, step)


def _member(model: FlowModel) -> Member:
    flow = behind(model)
    mesh, vertices = flow.mesh, flow.mesh.nodes(1)
    velocity = vertices.interpolate(flow.space.nodes, flow.full_velocity()[:, -1, :2])
    rule = Profile.at_gauss_points(mesh.interfaces, 2)
    spreading = flow.present_flux().transport(rule).spreading @ rule.weights
    return Member(_at_points(mesh, velocity), -_at_points(mesh, spreading))


def _at_points(mesh: ColumnMesh, values: FloatArray) -> FloatArray:
    """From this rank's vertices to all points of the footprint, on every rank."""
    vertices = mesh.nodes(1)
    return vertices.gather(values)[vertices.lattice.point_nodes]
