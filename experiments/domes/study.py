"""The case `dome-study`: vertical degree against layer count (Cuzzone et al. 2018)."""

import json
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from cryofem.experiments.domes.eismint2 import DOME
from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import save_figure
from cryofem.experiments.framework.runner import finish_member
from cryofem.experiments.framework.settings import Section, Unit, Years
from cryofem.files.writing import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Member = dict[str, Any]

_ACCURATE = 1.0  # % of the reference's volume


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
    resolution: Annotated[float, Unit("m")] = Field(20e3, gt=0, description="Size of a cell.")
    duration: Years = Field(100e3, gt=0, description="Of each shallow-ice run.")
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
    pairs = [(1, settings.reference_levels)]
    pairs += [(k, n) for k in settings.degrees for n in settings.levels if (k, n) != pairs[0]]
    members = [_member(degree, levels, settings, run) for degree, levels in pairs]
    reference = members[0]
    for member in members:
        member["volume_error_percent"] = 100 * (member["volume_km3"] / reference["volume_km3"] - 1)
    table = {name: [member[name] for member in members] for name in reference}
    write_table(run.comm, run.directory / "study.csv", table)
    save_figure(run.comm, run.directory / "report.png", (14, 4.5), lambda f: _draw(f, members, run))

    is_published = (settings.reference_levels, settings.duration) == (25, 100e3)
    checks = [
        Check(
            f"volume error of 5 levels of degree {member['degree']} (%)",
            member["volume_error_percent"],
            0.0,
            "Cuzzone et al. (2018)",
            _ACCURATE,
            is_published and settings.resolution <= 20e3,
        )
        for member in members
        if member["levels"] == 5 and member["degree"] in (2, 3)
    ]
    return Outcome(_savings(members), checks)


def _member(degree: int, levels: int, settings: Settings, run: Run) -> Member:
    name = f"P{degree}-{levels}"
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


def _savings(members: list[Member]) -> dict[str, object]:
    """For each degree, the fewest levels from which on the volume is accurate, and their cost."""
    results: dict[str, Any] = {"reference_volume_km3": members[0]["volume_km3"]}
    for degree in sorted({member["degree"] for member in members}):
        runs = sorted((m for m in members if m["degree"] == degree), key=lambda m: m["levels"])
        missed = [m["levels"] for m in runs if abs(m["volume_error_percent"]) > _ACCURATE]
        for member in [m for m in runs if m["levels"] > max(missed, default=0)][:1]:
            results[f"P{degree}_levels_within_1_percent"] = member["levels"]
            if "blatter_pattyn_seconds" in member:
                seconds = results[f"P{degree}_blatter_pattyn_s"] = member["blatter_pattyn_seconds"]
                if degree > 1 and "P1_blatter_pattyn_s" in results:
                    results[f"P{degree}_saving"] = results["P1_blatter_pattyn_s"] / seconds
    return results


def _draw(figure: "Figure", members: list[Member], run: Run) -> None:
    figure.set_layout_engine("constrained")
    error, profile, cost = figure.subplots(1, 3)
    reference, *others = members

    def draw_divide(member: Member, **style: Any) -> None:
        name = f"P{member['degree']}-{member['levels']}"
        sigma, kelvin = np.loadtxt(run.folder / name / "divide.csv", delimiter=",", skiprows=1).T
        profile.plot(
            kelvin, sigma, label=f"P{member['degree']}, {member['levels']} levels", **style
        )

    draw_divide(reference, color="0.75", linewidth=5)
    for degree in sorted({member["degree"] for member in others}):
        runs = sorted((m for m in others if m["degree"] == degree), key=lambda m: m["levels"])
        levels, colour = [m["levels"] for m in runs], f"C{degree - 1}"
        error.plot(
            levels, [m["volume_error_percent"] for m in runs], "o-", c=colour, label=f"P{degree}"
        )
        draw_divide(min(runs, key=lambda m: abs(m["levels"] - 5)), color=colour)
        if "blatter_pattyn_seconds" in reference:
            shares = [
                m["blatter_pattyn_seconds"] / reference["blatter_pattyn_seconds"] for m in runs
            ]
            cost.plot(levels, shares, "o-", color=colour)
    error.axhspan(-_ACCURATE, _ACCURATE, color="0.9")
    against = f"{reference['levels']} levels of P1"
    error.set(xlabel="levels (the paper's layers)", ylabel=f"volume, against {against} (%)")
    profile.set(xlabel="temperature at the divide (K)", ylabel="height / thickness")
    cost.set(xlabel="levels", ylabel=f"time for Blatter-Pattyn, over that of {against}", ylim=0)
    cost.set_visible("blatter_pattyn_seconds" in reference)
    for axes in (error, profile):
        axes.legend()
    figure.suptitle("The dome of Cuzzone et al. (2018): vertical degree against layer count")


CASE = Case(
    "dome-study",
    "The study of Cuzzone et al. (2018): `dome` for each degree and layer count, then its cost "
    "with Blatter-Pattyn. --restart resumes it.",
    Settings,
    _run,
)
