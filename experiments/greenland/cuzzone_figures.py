"""The figures of the Greenland study of Cuzzone et al. (2018)."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import FloatArray, Snapshot
from cryofem.experiments.framework.cases import Run
from cryofem.experiments.framework.figures import draw_map, save_figure
from cryofem.experiments.greenland.data import GRIP

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAPS = "surface_speed", "friction_coefficient", "basal_temperature"
_MAPS_IN_A_ROW = 6
_DIFFERENCE_RANGE = 5.0  # K


@dataclass(frozen=True)
class Member:
    """`basal` has the temperature at each vertex, on rank 0; `profile` is that at GRIP."""

    degree: int
    levels: int
    profile: FloatArray
    basal: FloatArray
    seconds: float

    @property
    def name(self) -> str:
        return f"P{self.degree}_{self.levels}"

    @property
    def label(self) -> str:
        return f"P{self.degree}, {self.levels} levels"


def draw_members(
    members: list[Member], whole: Snapshot, depth: FloatArray, borehole: FloatArray | None, run: Run
) -> None:
    """The first is the reference, and the last the run that `whole` shows. Collective."""
    reference, *others = members
    others.sort(key=lambda member: (member.degree, member.levels))
    degrees = sorted({member.degree for member in others})

    def profiles(axes: "Axes", shown: list[Member]) -> None:
        if borehole is not None:
            axes.plot(borehole[1] - 273.15, borehole[0], "k:", label="GRIP borehole")
        axes.plot(reference.profile - 273.15, depth, c="0.75", linewidth=5, label=reference.label)
        for member in shown:
            axes.plot(member.profile - 273.15, depth, label=member.label)
        axes.set(xlabel="temperature at GRIP (°C)", ylabel="depth (m)", ylim=(depth.max(), 0))
        axes.legend()

    def report(figure: "Figure") -> None:
        figure.set_layout_engine("constrained")
        *panels, last = figure.subplots(1, 4)
        for axes, name in zip(panels, _MAPS, strict=True):
            draw_map(axes, whole, name)
        panels[2].plot(*np.array(GRIP) / 1e3, "k^")
        profiles(last, [member for member in others if member.levels == members[-1].levels])
        figure.suptitle("Greenland in thermal steady state, with inverted drag")

    def by_degree(figure: "Figure") -> None:
        """The paper's Fig. 7."""
        figure.set_layout_engine("constrained")
        panels = figure.subplots(1, len(degrees), sharex=True, squeeze=False)[0]
        for axes, degree in zip(panels, degrees, strict=True):
            profiles(axes, [member for member in others if member.degree == degree])

    save_figure(run.comm, run.directory / "report.png", (17, 6.5), report)
    if others:
        save_figure(run.comm, run.directory / "grip.png", (4 * len(degrees), 4.5), by_degree)
        draw = partial(_at_the_bed, whole=whole, reference=reference, others=others)
        save_figure(run.comm, run.directory / "basal.png", (1, 1), draw)


def _at_the_bed(figure: "Figure", whole: Snapshot, reference: Member, others: list[Member]) -> None:
    """The paper's Fig. S2."""
    rows = math.ceil(len(others) / _MAPS_IN_A_ROW)
    columns = math.ceil(len(others) / rows)
    figure.set_size_inches(1.7 * columns + 1.2, 3 * rows + 1)
    figure.set_layout_engine("constrained")
    panels = figure.subplots(rows, columns, squeeze=False)
    colours = {"cmap": "RdBu_r", "vmin": -_DIFFERENCE_RANGE, "vmax": _DIFFERENCE_RANGE}
    for axes in panels.flat:
        axes.set_axis_off()
    for axes, member in zip(panels.flat, others, strict=False):
        difference = member.basal - reference.basal
        shading = axes.tripcolor(*whole.points.T, whole.cells, difference, **colours)
        axes.set(title=member.label, aspect="equal")
    label = f"basal temperature less that of {reference.label} (K)"
    figure.colorbar(shading, ax=panels, label=label, extend="both", aspect=25 * rows)
