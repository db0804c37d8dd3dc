"""The figures of van Dongen et al. (2018), from the runs of `coupling-study`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import median_low
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import Field
from cryofem.experiments.coupling.marine_sheet import draw_bed
from cryofem.experiments.coupling.members import Comparison, Member, row_name
from cryofem.experiments.coupling.published import TABLE_1
from cryofem.experiments.framework.cases import Run
from cryofem.experiments.framework.figures import draw_field, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

type Drawing = Callable[["SubFigure"], None]

_WIDTH, _ROW_HEIGHT = 12, 3.2
_TITLES = {
    "ramp-2d": "The ramp in 2D (Fig. 2)",
    "ramp-3d": "The ramp in 3D (Fig. 3)",
    "side-drag": "A ramp between no-slip walls",
    "steady": "The steady marine sheet (Fig. 4)",
    "cycle": "After the cycle (Fig. 5)",
}
_SERIES = {
    "grounding_line_km": "grounding line (km)",
    "line_basal_speed_m_per_yr": "basal speed there (m/yr)",
    "line_thickness_m": "thickness there (m)",
    "grounded_volume_km3": "grounded volume (km³ per km)",
}


def save_figures(comparisons: Sequence[Comparison], run: Run) -> None:
    """Each in a file of its own, and all of them in report.png. Collective."""
    drawings: dict[str, Drawing] = {}
    for runs in comparisons:
        drawings[runs.part] = partial(_fields, runs=runs)
        if runs.part == "cycle":
            drawings["cycle-series"] = partial(_series, runs=runs)
        if runs.part == "cycle" and runs.turns:
            drawings["cycle-costs"] = partial(_costs, runs=runs)
    files = {name: [drawing] for name, drawing in drawings.items()}
    for name, rows in (files | {"report": [*drawings.values()]}).items():
        size = _WIDTH, _ROW_HEIGHT * len(rows)
        save_figure(run.comm, run.directory / f"{name}.png", size, partial(_stack, rows=rows))


def _stack(figure: "Figure", rows: list[Drawing]) -> None:
    figure.set_layout_engine("constrained")
    for row, draw in zip(figure.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        draw(row)


def _shown(runs: Comparison) -> tuple[str, Member]:
    """Algorithm 1, if it was run."""
    if not runs.turns:
        return "one system", runs.coupled
    cap = median_low(runs.turns)
    return f"Algorithm 1, {row_name(cap)}", runs.turns[cap]


def _fields(row: "SubFigure", runs: Comparison) -> None:
    (method, coupled), stokes = _shown(runs), runs.reference_of_turns
    if runs.part == "cycle":
        difference = Field(coupled.velocity_less(stokes), "m/yr", "")
    else:
        of_peak = runs.part == "side-drag"
        values = coupled.relative_velocity_less(stokes, of_peak=of_peak)
        difference = Field(values, "% of the peak" if of_peak else "%", "")
    whole = coupled.whole
    whole = replace(whole, volume_fields={**whole.volume_fields, "difference": difference})
    for axes, name in zip(row.subplots(1, 2), ("speed", "difference"), strict=True):
        draw_field(axes, whole, name)
        if whole.points.shape[1] == 1:
            axes.axvline(coupled.interface, color="C3", linestyle="--")
        else:
            x, y, in_stokes = *whole.points.T / 1e3, whole.map_fields["stokes"].values
            axes.tricontour(x, y, whole.cells, in_stokes, [0.99], colors="C3", linestyles="--")
            axes.set_aspect("auto")
        if runs.part in ("steady", "cycle"):
            draw_bed(axes)
    row.suptitle(
        f"{_TITLES[runs.part]}: the coupled model ({method}) and its difference from Stokes. "
        "The interface is dashed."
    )


def _series(row: "SubFigure", runs: Comparison) -> None:
    method, coupled = _shown(runs)
    models = {"Stokes": runs.reference_of_turns, method: coupled, "shallow shelf": runs.ssa}
    panels = row.subplots(1, 4)
    for axes, (name, text) in zip(panels, _SERIES.items(), strict=True):
        for (label, member), style in zip(models.items(), ("-", "--", ":"), strict=True):
            axes.plot(member.series["time_yr"], member.series[name], style, label=label)
        axes.set(xlabel="time (yr)", ylabel=text)
    for position, label in ((1036.8, "the paper's Stokes:\nfarthest and steady"), (730.8, "")):
        panels[0].axhline(position, color="0.4", linewidth=0.7, label=label)
    panels[0].legend(loc="center right", fontsize="small")
    row.suptitle("The temperature cycle (Figs 6 and 7)")


def _costs(row: "SubFigure", runs: Comparison) -> None:
    ours = runs.table_1()
    names, places = [row_name(cap) for cap in ours], np.arange(len(ours))
    texts = {
        "stokes_iterations": "Stokes iterations in a step",
        "turns": "turns in a step",
        "cpu_s": "CPU time / that of Stokes",
    }
    *panels, history = row.subplots(1, 4)
    for axes, (column, text) in zip(panels, texts.items(), strict=True):
        for shift, label, table in ((-0.2, "paper", TABLE_1), (0.2, "here", ours)):
            values = np.array([getattr(table.get(cap), column, np.nan) for cap in ours])
            scale = values[0] if column == "cpu_s" else 1
            axes.bar(places + shift, values / scale, 0.4, label=label)
        axes.set_xticks(places, names)
        axes.set(ylabel=text, xlim=(-0.6, len(ours) - 0.4))
    panels[0].legend(ncols=2, fontsize="small")
    panels[0].margins(y=0.15)
    for cap, member in [(None, runs.reference_of_turns), *runs.turns.items()]:
        series = member.series[1:]
        history.plot(series["time_yr"], series["step_iterations"].cumsum(), label=row_name(cap))
    history.set(xlabel="time (yr)", ylabel="Stokes iterations so far, here")
    history.legend(fontsize="small", ncols=2)
    row.suptitle("The cost of the cycle (Table 1)")
