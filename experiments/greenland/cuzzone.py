"""The Greenland study of Cuzzone et al. (2018): thermal steady states by vertical degree."""

import logging
import time
from functools import partial

import numpy as np

from cryofem.base import FloatArray, Snapshot, behind, on_root
from cryofem.experiments.framework.cases import Check, Outcome, Run
from cryofem.experiments.framework.figures import gather
from cryofem.experiments.framework.recording import Keeper, comparing
from cryofem.experiments.greenland.cuzzone_figures import Member, draw_members
from cryofem.experiments.greenland.data import AS_PUBLISHED, GRIP, Greenland
from cryofem.experiments.greenland.settings import Settings
from cryofem.experiments.land_ice import calibrate_parameter, create_sheet, evolve, extrude
from cryofem.files.writing import write_table
from cryofem.forms.elements import map_field
from cryofem.forms.laws import LinearFriction
from cryofem.meshes.footprints import Footprint
from cryofem.models.land_ice.sheet import IceSheet

_DRAG, _FIRST_DRAG = "friction_coefficient", 3e3
_SIGMA = np.linspace(0, 1, 101)
_log = logging.getLogger("cryofem")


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


def _member(sheet: IceSheet, seconds: float) -> Member:
    assert sheet.thermal is not None
    profile = sheet.thermal.temperature_profile(GRIP, _SIGMA)
    basal = gather(behind(sheet).snapshot()).map_fields["basal_temperature"].values
    degree = behind(sheet.thermal).space.vertical_degree
    return Member(degree, sheet.mesh.layers + 1, profile, basal, seconds)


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
    draw_members(members, finished.whole, depth, maps.borehole, run)
    results = finished.results | _comparisons(members, depth, maps)
    results |= on_root(run.comm, lambda: _basal_differences(members, finished.whole))
    return Outcome(results, _checks(results, settings), finished.rows)


def _comparisons(members: list[Member], depth: FloatArray, maps: Greenland) -> dict[str, object]:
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


def _basal_differences(members: list[Member], whole: Snapshot) -> dict[str, object]:
    """The mean over the area of their magnitude."""
    areas = np.abs(np.linalg.det(np.diff(whole.points[whole.cells], axis=1)))
    return {
        f"{member.name}_mean_basal_difference_K": float(
            np.average(np.abs(member.basal - members[0].basal)[whole.cells].mean(1), weights=areas)
        )
        for member in members[1:]
    }


def _checks(results: dict[str, object], settings: Settings) -> list[Check]:
    """The paper says in words that the differences are small; the numbers are ours."""
    values = {name: value for name, value in results.items() if isinstance(value, float)}
    binding = settings.triangles >= 10_000 and settings.compare[:1] == [(1, 25)]
    binding &= settings.flow.model == "blatter-pattyn"
    check = partial(Check, binding=binding, kind="consistency")
    reference, checks = "our own run on 25 levels of P1", []
    if (basal := values.get("P2_5_basal_difference_K")) is not None:
        name = "5 levels of P2 less the reference at GRIP's bed (K)"
        checks.append(check(name, basal, 0, reference, 1))
        if linear := values.get("P1_5_rms_difference_K"):
            ratio = values["P2_5_rms_difference_K"] / linear
            name = "its error along the profile, over that of P1"
            checks.append(check(name, ratio, (0, 1), "our own run on 5 levels of P1"))
    for member, words in {"P2_5": "5 levels of P2", "P3_4": "4 levels of P3"}.items():
        if (mean := values.get(f"{member}_mean_basal_difference_K")) is not None:
            name = f"mean difference of {words} from the reference over the bed (K)"
            checks.append(check(name, mean, 0, reference, 1))
    return checks
