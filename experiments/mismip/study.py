"""The case `mismip-study`: advance against retreat, by resolution (Cheng et al. 2020)."""

import itertools
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cryofem.experiments.framework.cases import Case, Check, Outcome, Run
from cryofem.experiments.framework.figures import save_figure
from cryofem.experiments.framework.runner import finish_member
from cryofem.experiments.framework.settings import Section, Unit, Years
from cryofem.experiments.mismip.case import CASE as MISMIP
from cryofem.files.writing import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Pair = dict[str, Any]

_WAYS = {"advance": "-", "retreat": "--"}
_PUBLISHED_GAP = 6.0  # km
_SETTLED_CELLS, _SETTLED_SHIFT = 500.0, 1.0  # m, km


class Settings(Section):
    model: Literal["stokes", "ssa"] = Field("stokes", description="Stress balance.")
    resolutions: list[Annotated[float, Field(gt=0), Unit("m")]] = Field(
        [4e3, 2e3, 1e3, 500.0, 250.0], min_length=1, description="Each a mesh.resolution."
    )
    node_based: bool = Field(True, description="Also run each pair with subgrid=false.")
    duration: Years = Field(10e3, gt=0, description="Of each run.")

    @model_validator(mode="after")
    def _no_repeats(self) -> Self:
        if len(set(self.resolutions)) < len(self.resolutions):
            raise ValueError("resolutions must not repeat a value")
        return self


def _run(settings: Settings, run: Run) -> Outcome:
    run.publish(Outcome({}))
    schemes = [True, False][: 1 + settings.node_based]
    pairs = [
        _pair(*both, settings, run) for both in itertools.product(schemes, settings.resolutions)
    ]
    table = {name: [pair[name] for pair in pairs] for name in pairs[0]}
    write_table(run.comm, run.directory / "study.csv", table)
    save_figure(run.comm, run.directory / "report.png", (14, 4.5), lambda f: _draw(f, pairs, run))
    checks = [
        Check(
            f"gap between retreat and advance at {pair['resolution_m']:g} m (km)",
            pair["gap_km"],
            0.0,
            "Cheng et al. (2020)",
            _PUBLISHED_GAP,
            settings.duration >= 10e3 and pair["resolution_m"] <= 4e3,
        )
        for pair in pairs
        if pair["subgrid"]
    ]
    results = {"greatest_gap_km": max(abs(check.value) for check in checks)}
    return Outcome(results, checks + _settling(pairs, settings))


def _settling(pairs: list[Pair], settings: Settings) -> list[Check]:
    """Once the cells are shorter than the ice is thick, finer ones must leave the line alone."""
    lines = {
        pair["resolution_m"]: (pair["advance_km"] + pair["retreat_km"]) / 2
        for pair in pairs
        if pair["subgrid"] and pair["resolution_m"] <= _SETTLED_CELLS
    }
    return [
        Check(
            f"shift of the line from {coarse:g} m to {fine:g} m (km)",
            lines[fine] - lines[coarse],
            0.0,
            "itself",
            _SETTLED_SHIFT,
            settings.duration >= 10e3 and settings.model == "stokes" and fine >= coarse / 2,
        )
        for coarse, fine in itertools.pairwise(sorted(lines, reverse=True))
    ]


def _name(pair: Pair, way: str) -> str:
    return f"{way}-{pair['resolution_m']:g}m" + ("" if pair["subgrid"] else "-node-based")


def _pair(subgrid: bool, resolution: float, settings: Settings, run: Run) -> Pair:
    pair: Pair = {"subgrid": int(subgrid), "resolution_m": resolution}
    overrides = [f"flow.model={settings.model}", f"mesh.resolution={resolution}"]
    overrides += [f"subgrid={str(subgrid).lower()}", f"time.duration={settings.duration}"]
    for way in _WAYS:
        summary = finish_member(MISMIP, _name(pair, way), [*overrides, f"experiment=3a-{way}"], run)
        pair[f"{way}_km"] = summary["results"]["grounding_line_km"]
    return pair | {"gap_km": pair["retreat_km"] - pair["advance_km"]}


def _draw(figure: "Figure", pairs: list[Pair], run: Run) -> None:
    figure.set_layout_engine("constrained")
    in_time, position, gap = figure.subplots(1, 3)
    for number, pair in enumerate(pair for pair in pairs if pair["subgrid"]):
        for way, style in _WAYS.items():
            rows = np.genfromtxt(
                run.folder / _name(pair, way) / "timeseries.csv", delimiter=",", names=True
            )
            label = f"{pair['resolution_m']:g} m" if way == "advance" else None
            in_time.plot(
                rows["time_yr"], rows["grounding_line_km"], style, c=f"C{number}", label=label
            )
    for subgrid, name, colour in ((1, "subgrid", "C0"), (0, "node-based", "0.5")):
        if runs := sorted(
            (p for p in pairs if p["subgrid"] == subgrid), key=lambda p: p["resolution_m"]
        ):
            spacing = [pair["resolution_m"] for pair in runs]
            for way, style in _WAYS.items():
                lines = [pair[f"{way}_km"] for pair in runs]
                position.semilogx(spacing, lines, f"o{style}", c=colour, label=f"{name}, {way}")
            gap.semilogx(spacing, [pair["gap_km"] for pair in runs], "o-", c=colour, label=name)
    gap.axhline(_PUBLISHED_GAP, color="C3", linewidth=1, label="greatest in Cheng et al. (2020)")
    in_time.set(xlabel="time (yr)", ylabel="grounding line (km)")
    position.set(ylabel="final grounding line (km)")
    gap.set(ylabel="retreat less advance (km)")
    ticks = sorted({pair["resolution_m"] for pair in pairs})
    for axes in (position, gap):
        axes.set(xlabel="resolution (m)", xticks=ticks, xticklabels=[f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    position.set_ymargin(0.25)
    for axes in (in_time, position, gap):
        axes.legend(fontsize="small", ncols=2 if axes is position else 1)
    figure.suptitle("MISMIP 3a, step 4, from both sides")


CASE = Case(
    "mismip-study",
    "The study of Cheng et al. (2020): `mismip` 3a-advance and 3a-retreat at each resolution, with "
    "and without the subgrid scheme. --restart resumes it.",
    Settings,
    _run,
)
