"""The case `dome-study`: vertical degree against layer count (Cuzzone et al. 2018)."""

import json
import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from cryofem.experiments.domes.cuzzone_published import (
    DURATION,
    REFERENCE,
    RESOLUTION,
    VOLUME,
    Element,
)
from cryofem.experiments.domes.eismint2 import DOME
from cryofem.experiments.domes.study_checks import Members, comparison, fewest_levels, study_checks
from cryofem.experiments.domes.study_figures import draw_study, folder_name
from cryofem.experiments.framework.cases import Case, Outcome, Run
from cryofem.experiments.framework.runner import finish_member
from cryofem.experiments.framework.settings import Section, Unit, Years
from cryofem.files.writing import write_table


class Settings(Section):
    degrees: list[Annotated[int, Field(ge=1, le=8)]] = Field(
        [1, 2, 3], min_length=1, description="Vertical degrees of the enthalpy."
    )
    levels: list[Annotated[int, Field(ge=2, le=200)]] = Field(
        [3, 4, 5, 6, 7, 8, 9, 10],
        min_length=1,
        description="The paper's layer counts, each one more than mesh.layers.",
    )
    reference_levels: int = Field(25, ge=2, le=200, description="Of the linear reference.")
    resolution: Annotated[float, Unit("m")] = Field(RESOLUTION, gt=0, description="Size of a cell.")
    duration: Years = Field(DURATION, gt=0, description="Of each shallow-ice run.")
    relaxation: Years = Field(
        100.0, ge=0, description="Of Blatter-Pattyn flow from the end of each; 0 leaves it out."
    )
    relaxation_step: Years = Field(10.0, gt=0, description="Its fixed step.")

    @model_validator(mode="after")
    def _no_repeats(self) -> Self:
        if len(set(self.degrees)) < len(self.degrees) or len(set(self.levels)) < len(self.levels):
            raise ValueError("degrees and levels must not repeat a value")
        if 0 < self.relaxation <= self.relaxation_step:
            raise ValueError("relaxation must exceed relaxation_step: the first step is not timed")
        return self


def _run(settings: Settings, run: Run) -> Outcome:
    run.publish(Outcome({}))
    first = 1, settings.reference_levels
    others = [(k, n) for k in settings.degrees for n in settings.levels if (k, n) != first]
    members = {element: _member(element, settings, run) for element in [first, *others]}
    rows = [row | comparison(element, members) for element, row in members.items()]
    write_table(run.comm, run.directory / "study.csv", {n: [r[n] for r in rows] for n in rows[0]})
    draw_study(members, run)
    is_published = (first, settings.duration) == (REFERENCE, DURATION)
    binding = is_published and settings.resolution <= RESOLUTION
    return Outcome(_savings(members), study_checks(members, binding))


def _member(element: Element, settings: Settings, run: Run) -> dict[str, float]:
    name, (degree, levels) = folder_name(element), element
    mesh = [f"mesh.resolution={settings.resolution}", f"mesh.layers={levels - 1}"]
    mesh.append(f"thermal.degree={degree}")
    grown = finish_member(DOME, name, [*mesh, f"time.duration={settings.duration}"], run)
    keys = ("volume_km3", "divide_thickness_m", "divide_basal_temperature_K", "melt_fraction")
    member = {"degree": degree, "levels": levels, **{key: grown["results"][key] for key in keys}}
    member["shallow_ice_seconds"] = grown["timings"]["stepping"]
    if settings.relaxation:
        flow = ["flow.model=blatter-pattyn", f"initial={json.dumps(str(run.folder / name))}"]
        time = [f"time.duration={settings.relaxation}", f"time.step={settings.relaxation_step}"]
        relaxed = finish_member(DOME, f"{name}-blatter-pattyn", mesh + flow + time, run)
        member["blatter_pattyn_seconds"] = relaxed["timings"]["stepping"]
    return member


def _savings(members: Members) -> dict[str, float]:
    """For each degree, the fewest levels from which on the volume is accurate, and their cost."""
    reference = next(iter(members.values()))
    errors = {element: VOLUME.percent(row, reference) for element, row in members.items()}
    results = {"reference_volume_km3": reference["volume_km3"]}
    for degree in sorted({degree for degree, _ in members}):
        if math.isnan(levels := fewest_levels(errors, degree)):
            continue
        results[f"P{degree}_levels_within_1_percent"] = levels
        if (seconds := members[degree, int(levels)].get("blatter_pattyn_seconds")) is not None:
            results[f"P{degree}_blatter_pattyn_s"] = seconds
            if degree > 1 and "P1_blatter_pattyn_s" in results:
                results[f"P{degree}_saving"] = results["P1_blatter_pattyn_s"] / seconds
    return results


CASE = Case(
    "dome-study",
    "The study of Cuzzone et al. (2018): `dome` for each degree and layer count, then its cost "
    "with Blatter-Pattyn. --restart resumes it.",
    Settings,
    _run,
)
