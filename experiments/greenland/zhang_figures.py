"""The maps of section 7 of Zhang et al. (2011), from our findings."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import FloatArray
from cryofem.experiments.framework.cases import Run
from cryofem.experiments.framework.figures import save_figure
from cryofem.experiments.greenland.zhang_findings import CONSTANT, DIFFUSED, STEADY, Findings
from cryofem.meshes.footprints import Footprint, boundary_edges

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SPEEDS = [1, 3, 10, 30, 55.23, 176.83, 999]  # m/yr; the last three are the paper's
_DIFFERENCES = [0.1, 0.3, 1, 2.5, 5, 10, 50, 100]
_RATES = [-5, -1.5, -0.5, -0.1, 0, 0.1, 0.5, 1.5, 5]
_WARMINGS = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3]  # K
_WIDTH, _HEIGHT, _COLUMNS = 2.5, 3.9, 4  # inches, and panels in a row


@dataclass(frozen=True)
class _Panel:
    title: str
    values: FloatArray
    levels: list[float]
    colours: str


def draw_figures(findings: Findings, run: Run) -> None:
    figures = {"report": _speeds, "data": _data, "year": _year, "shifts": _shifts}
    for name, panels_of in figures.items():
        if panels := panels_of(findings):
            size = _WIDTH * _COLUMNS, _HEIGHT * -(-len(panels) // _COLUMNS)
            draw = partial(_draw, footprint=findings.footprint, panels=panels)
            save_figure(run.comm, run.directory / f"{name}.png", size, draw)


def _data(findings: Findings) -> list[_Panel]:
    """Figs. 2 and 7."""
    edges = np.sqrt(findings.areas * 2 / np.sqrt(3)) / 1e3
    celsius = findings.surface_temperature - 273.15
    return [
        _Panel("bed (m)", findings.bed, [*range(-250, 2001, 250)], "cividis"),
        _Panel("thickness (m)", findings.thickness, [*range(500, 3001, 500)], "YlGnBu"),
        _Panel("surface\ntemperature (°C)", celsius, [*range(-30, -4, 5)], "plasma"),
        _Panel("spacing of\nthe nodes (km)", edges, [3, 4, 6, 8, 12, 16, 24, 48], "viridis"),
    ]


def _speeds(findings: Findings) -> list[_Panel]:
    """Figs. 8 to 10."""
    speeds = [
        _Panel(f"speed (m/yr),\n{name}", findings.members[name].speed, _SPEEDS, "magma")
        for name in (CONSTANT, STEADY, DIFFUSED)
    ]
    title = "difference of the\nfirst two (m/yr)"
    return [*speeds, _Panel(title, findings.difference(CONSTANT), _DIFFERENCES, "viridis")]


def _year(findings: Findings) -> list[_Panel]:
    """Figs. 11 and 12."""
    warming = findings.warming
    return [
        _Panel("temperature changed\nby the flow (K)", warming.by_flow, _WARMINGS, "plasma"),
        _Panel("warming by\nthe basal heat (K)", warming.by_bed, _WARMINGS, "plasma"),
        *(
            _Panel(
                f"thickening (m),\n{name}", findings.members[name].thickness_rate, _RATES, "RdBu"
            )
            for name in (STEADY, CONSTANT)
        ),
    ]


def _shifts(findings: Findings) -> list[_Panel]:
    """Figs. 13 and 14."""
    names = [name for name in findings.members if name not in (CONSTANT, STEADY, DIFFUSED)]
    differences = [
        _Panel(f"change of velocity\n(m/yr), {n}", findings.difference(n), _DIFFERENCES, "viridis")
        for n in names
    ]
    rates = [
        _Panel(f"thickening\n(m/yr), {n}", findings.members[n].thickness_rate, _RATES, "RdBu")
        for n in names
    ]
    return differences + rates


def _draw(figure: "Figure", footprint: Footprint, panels: list[_Panel]) -> None:
    from matplotlib.colors import BoundaryNorm
    from matplotlib.tri import Triangulation

    figure.set_layout_engine("constrained")
    points = footprint.points / 1e3
    mesh = Triangulation(points[:, 0], points[:, 1], footprint.cells)
    gaps = [(0, 0), (0, 1), (0, 0)]
    margin = np.pad(points[boundary_edges(footprint.cells)], gaps, constant_values=np.nan)
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(-(-len(panels) // _COLUMNS), _COLUMNS, number)
        norm = BoundaryNorm(panel.levels, 256, extend="both")
        shades = axes.tricontourf(
            mesh, panel.values, levels=panel.levels, norm=norm, cmap=panel.colours, extend="both"
        )
        axes.plot(*margin.reshape(-1, 2).T, color="0.3", linewidth=0.4)
        figure.colorbar(shades, ax=axes, ticks=panel.levels, format="%g", shrink=0.85)
        axes.set_title(panel.title, fontsize=10)
        axes.set_aspect("equal")
        axes.set_axis_off()
