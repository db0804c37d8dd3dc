"""The Greenland study of Cuzzone et al. (2018): thermal steady states by vertical degree."""

import logging
import time
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import FloatArray, Snapshot, behind
from cryofem.experiments.framework.cases import Check, Outcome, Run
from cryofem.experiments.framework.figures import draw_map, save_figure
from cryofem.experiments.framework.recording import Keeper, comparing
from cryofem.experiments.greenland.data import AS_PUBLISHED, GRIP, Greenland
from cryofem.experiments.greenland.settings import Settings
from cryofem.experiments.land_ice import calibrate_parameter, create_sheet, evolve, extrude
from cryofem.files.writing import write_table
from cryofem.forms.elements import map_field
from cryofem.forms.laws import LinearFriction
from cryofem.meshes.footprints import Footprint
from cryofem.models.land_ice.sheet import IceSheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAG, _FIRST_DRAG = "friction_coefficient", 3e3
_SIGMA = np.linspace(0, 1, 101)
_SOURCE = "Cuzzone et al. (2018)"
_log = logging.getLogger("cryofem")


@dataclass(frozen=True)
class _Member:
    degree: int
    levels: int
    profile: FloatArray
    seconds: float

    @property
    def name(self) -> str:
        return f"P{self.degree}_{self.levels}"


def _sheet(footprint: Footprint, maps: Greenland, settings: Settings, run: Run) -> IceSheet:
    mesh = extrude(
        footprint,
        settings,
        base=maps["bed"],
        thickness=maps["thickness"],
        **AS_PUBLISHED,
        comm=run.comm,
    )
    drag = map_field(mesh, _FIRST_DRAG)
    sheet = create_sheet(
        mesh,
        settings,
        surface_temperature=lambda x, _: maps["surface_temperature"](x),
        geothermal_flux=lambda x, _: maps.corrected_flux(x),
        friction=LinearFriction(drag),
    )
    behind(sheet.flow).parameters[_DRAG] = drag, "Pa yr m-1"
    return sheet


def _member(sheet: IceSheet, seconds: float) -> _Member:
    assert sheet.thermal is not None
    profile = sheet.thermal.temperature_profile(GRIP, _SIGMA)
    return _Member(
        behind(sheet.thermal).space.vertical_degree, sheet.mesh.layers + 1, profile, seconds
    )


def run_cuzzone(footprint: Footprint, maps: Greenland, settings: Settings, run: Run) -> Outcome:
    """One drag serves all members. It is inverted on the temperature for a uniform drag."""
    main = _sheet(footprint, maps, settings, run)

    def calibrate(keeper: Keeper) -> None:
        speed, inversion = maps["speed"], settings.inversion
        calibrate_parameter(main.flow, _DRAG, speed, inversion, run, keeper, "uniform drag")

    finished = evolve(main, settings, run, calibrate=calibrate)
    members = []
    with comparing(run, Outcome(finished.results, timeseries=finished.rows)) as keep:
        for degree, levels in settings.compare:
            changed = {
                "mesh": settings.mesh.model_copy(update={"layers": levels - 1}),
                "thermal": settings.thermal.model_copy(update={"degree": degree}),
            }
            _log.info("degree %d on %d levels ...", degree, levels)
            start = time.perf_counter()
            sheet = _sheet(footprint, maps, settings.model_copy(update=changed), run)
            behind(sheet.flow).parameters[_DRAG][0].x.array[:] = (
                behind(main.flow).parameters[_DRAG][0].x.array
            )
            sheet.equilibrate(callback=keep)
            members.append(_member(sheet, time.perf_counter() - start))
            del sheet
    members.append(_member(main, np.nan))
    depth = main.thickness([GRIP])[0] * (1 - _SIGMA)
    table = {"depth_m": depth, **{f"{m.name}_K": m.profile for m in members}}
    write_table(run.comm, run.directory / "grip.csv", table)
    draw = partial(_draw, whole=finished.whole, members=members, depth=depth, maps=maps)
    save_figure(run.comm, run.directory / "report.png", (17, 6.5), draw)
    results = finished.results | _comparisons(members, depth, maps)
    return Outcome(results, _checks(results, settings), finished.rows)


def _comparisons(members: list[_Member], depth: FloatArray, maps: Greenland) -> dict[str, object]:
    results: dict[str, object] = {}
    for member in members:
        difference, name = member.profile - members[0].profile, member.name
        results[f"{name}_basal_temperature_K"] = float(member.profile[0])
        if member is not members[0]:
            results[f"{name}_basal_difference_K"] = float(difference[0])
            results[f"{name}_rms_difference_K"] = float(np.sqrt(np.mean(difference**2)))
        if maps.borehole is not None:
            misfit = member.profile - np.interp(depth, *maps.borehole)
            results[f"{name}_rms_borehole_misfit_K"] = float(np.sqrt(np.mean(misfit**2)))
            results[f"{name}_max_borehole_misfit_K"] = float(np.abs(misfit).max())
        if np.isfinite(member.seconds):
            results[f"{name}_seconds"] = member.seconds
    return results


def _checks(results: dict[str, object], settings: Settings) -> list[Check]:
    values = {name: value for name, value in results.items() if isinstance(value, float)}
    binding = settings.triangles >= 10_000 and settings.compare[:1] == [(1, 25)]
    binding &= settings.flow.model == "blatter-pattyn"
    checks = []
    if (basal := values.get("P2_5_basal_difference_K")) is not None:
        checks.append(
            Check(
                "5 levels of P2 less the reference at GRIP's bed (K)", basal, 0, _SOURCE, 1, binding
            )
        )
        if linear := values.get("P1_5_rms_difference_K"):
            ratio = values["P2_5_rms_difference_K"] / linear
            checks.append(
                Check(
                    "its error along the profile, over that of P1",
                    ratio,
                    (0, 1),
                    _SOURCE,
                    0,
                    binding,
                )
            )
    return checks


def _draw(
    figure: "Figure", whole: Snapshot, members: list[_Member], depth: FloatArray, maps: Greenland
) -> None:
    figure.set_layout_engine("constrained")
    *panels, profiles = figure.subplots(1, 4)
    for axes, name in zip(panels, ("surface_speed", _DRAG, "basal_temperature"), strict=True):
        draw_map(axes, whole, name)
    panels[2].plot(*np.array(GRIP) / 1e3, "k^")
    if maps.borehole is not None:
        profiles.plot(maps.borehole[1] - 273.15, maps.borehole[0], "k:", label="GRIP borehole")
    for member in members:
        style = {"color": "0.75", "linewidth": 5} if member is members[0] else {}
        label = f"P{member.degree}, {member.levels} levels"
        profiles.plot(member.profile - 273.15, depth, label=label, **style)
    profiles.set(xlabel="temperature at GRIP (°C)", ylabel="depth (m)", ylim=(depth.max(), 0))
    profiles.legend()
    figure.suptitle("Greenland in thermal steady state, with inverted drag")
