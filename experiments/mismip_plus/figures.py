"""The figures of the case `mismip-plus`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, IntArray
from cryofem.experiments.framework.cases import CHECKPOINT
from cryofem.experiments.framework.figures import draw_map, draw_series
from cryofem.experiments.framework.recording import Row
from cryofem.experiments.land_ice import Finished
from cryofem.experiments.mismip_plus import setup
from cryofem.experiments.mismip_plus.published import LINE, QUANTITIES, envelope, first_stage
from cryofem.experiments.mismip_plus.settings import STEADY, Settings
from cryofem.files.writing import Checkpoint
from cryofem.forms.laws import draught_ratio

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

type Line = tuple[FloatArray, IntArray, FloatArray]
"""Points, triangles, and values that are positive where the ice is aground."""

SIZE = (14, 8.5)
_COLOURS = {name: f"C{i}" for i, name in enumerate(setup.EXPERIMENTS)} | {"start": "k"}


def stored_line(source: Path, comm: MPI.Comm) -> Line:
    """From a run's folder or checkpoint. Collective."""
    with Checkpoint(source / CHECKPOINT if source.is_dir() else source, comm) as file:
        points, cells = (file.replicated(f"setup_{name}") for name in ("points", "cells"))
        ids = np.arange(len(points))
        if "contact_head" in file.names:
            return points, cells, -file.rows("contact_head", ids)
        afloat = -setup.bed(points.T) / draught_ratio(setup.CONSTANTS)
        return points, cells, file.rows("thickness", ids) - afloat


def draw_spin_up(figure: "Figure", settings: Settings, finished: Finished) -> None:
    figure.set_layout_engine("constrained")
    figure.set_size_inches(SIZE[0], 6)
    panels = figure.subplot_mosaic([["line", "mass"], ["map", "map"]], height_ratios=[2, 1])
    draw_series(panels["line"], finished.rows, LINE, QUANTITIES[LINE])
    steady = envelope(STEADY, settings.friction, LINE)[0]
    panels["line"].axhspan(*steady, color="0.5", alpha=0.25, label="the ensemble's steady lines")
    panels["line"].legend()
    words = "mass above flotation, half channel (Gt)"
    draw_series(panels["mass"], finished.rows, "mass_above_flotation_Gt", words)
    whole = finished.whole
    draw_map(panels["map"], whole)
    _draw_line(panels["map"], (whole.points, whole.cells, whole.map_fields["bed_load"].values), "r")
    panels["map"].set_ylim(0, setup.HALF_WIDTH / 1e3)
    figure.suptitle(f"MISMIP+ spin-up, {_model(settings)}")


def draw_experiments(
    figure: "Figure",
    settings: Settings,
    series: Mapping[str, Sequence[Row]],
    lines: Mapping[str, Line],
) -> None:
    """Each quantity within the ensemble's range, above a map of the first and the last lines."""
    figure.set_layout_engine("constrained")
    parts = figure.add_gridspec(2)
    above, below = (figure.add_subfigure(parts[row]) for row in range(2))
    for axes, (quantity, words) in zip(above.subplots(1, 3), QUANTITIES.items(), strict=True):
        _draw_ranges(axes, list(series), settings.friction, quantity)
        for name in sorted(series, key=len, reverse=True):
            rows = series[name]
            years = [row["time_yr"] - rows[0]["time_yr"] for row in rows]
            axes.plot(years, [row[quantity] for row in rows], color=_COLOURS[name])
        axes.set(xlabel="time (yr)", ylabel=words)
        axes.grid(alpha=0.3)
    plan = below.subplots()
    x, y = np.meshgrid(np.linspace(300e3, setup.LENGTH, 171), np.linspace(0, 80e3, 81))
    bed = plan.contourf(x / 1e3, y / 1e3, setup.bed(np.array([x, y])), 20, cmap="gray", alpha=0.4)
    below.colorbar(bed, ax=plan, label="bed (m)", shrink=0.7)
    for name, line in lines.items():
        _draw_line(plan, line, _COLOURS[name])
        plan.plot([], [], color=_COLOURS[name], label=name)
    plan.set(xlim=(300, setup.LENGTH / 1e3), xlabel="x (km)", ylabel="y (km)", aspect="equal")
    plan.set_title("Grounding lines at the start, and at the end of each experiment")
    plan.legend(loc="center right")
    like = "Weertman models" if settings.friction == "weertman" else "models"
    figure.suptitle(
        f"MISMIP+, {_model(settings)}. Shaded: the range of the {like} in Cornford et al. (2020)"
    )


def _draw_ranges(axes: "Axes", experiments: list[str], friction: str, quantity: str) -> None:
    for name in dict.fromkeys([*map(first_stage, experiments), *experiments]):
        since = 0 if name == first_stage(name) else setup.STAGE_YEARS
        ranges = {t: ends for t, ends in envelope(name, friction, quantity).items() if t >= since}
        low, high = np.array(list(ranges.values())).T
        axes.fill_between(list(ranges), low, high, color=_COLOURS[name], alpha=0.15, linewidth=0)


def _draw_line(axes: "Axes", line: Line, colour: str) -> None:
    """In both halves of the channel."""
    from matplotlib.tri import Triangulation

    points, cells, footing = line
    x, y = points.T / 1e3
    if footing.min() < 0 < footing.max():
        for across in (y, 2 * setup.HALF_WIDTH / 1e3 - y):
            axes.tricontour(
                Triangulation(x, across, cells), footing, [0], colors=colour, linewidths=1.2
            )


def _model(settings: Settings) -> str:
    law, cell = settings.friction.capitalize(), settings.mesh.cell_size / 1e3
    return f"{settings.flow.name}, {law}'s law, {cell:g} km"
