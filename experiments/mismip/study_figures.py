"""Figures 4 to 8 of Cheng et al. (2020), from the runs of `mismip-study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cryofem.experiments.mismip import setup
from cryofem.experiments.mismip.pairs import PUBLISHED_GAP, WAYS, Members, Variant
from cryofem.files.writing import open_results
from cryofem.forms.laws import draught_ratio

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

type Pairs = dict[str, list[dict[str, float]]]

_STYLES = dict(zip(WAYS, ("-", "--"), strict=True))
_COLOURS = {"cryofem": "k", "cheng": "C4", "node-based": "0.65"}
_REACH = 14.0  # km


def draw_meshes(figure: "Figure", members: Members, pairs: Pairs) -> None:
    """Figures 5 and 6."""
    figure.set_layout_engine("constrained")
    schemes = [scheme for scheme in pairs if scheme != "node-based"]
    *in_time, position, gap = figure.subplots(1, len(schemes) + 2)
    for axes, scheme in zip(in_time, schemes, strict=True):
        for number, pair in enumerate(pairs[scheme]):
            cells = pair["resolution_m"]
            for way, style in _STYLES.items():
                label = f"{cells:g} m" if way == "advance" else None
                folder = members.folder(Variant.named(scheme, cells), way)
                _draw_in_time(axes, folder, style, c=f"C{number}", label=label)
        axes.set_title(f"subgrid={scheme}")
        axes.sharey(position)
    for scheme, runs in pairs.items():
        rows, colour = sorted(runs, key=lambda pair: pair["resolution_m"]), _COLOURS[scheme]
        spacing = [pair["resolution_m"] for pair in rows]
        for way, style in _STYLES.items():
            lines = [pair[f"{way}_km"] for pair in rows]
            position.semilogx(spacing, lines, f"o{style}", c=colour, label=f"{scheme}, {way}")
        gap.semilogx(spacing, [pair["gap_km"] for pair in rows], "o-", c=colour, label=scheme)
    position.axhline(setup.HELD_LINE, color="C3", linewidth=1, label="Stokes, held line")
    gap.axhline(PUBLISHED_GAP, color="C3", linewidth=1, label="greatest in Cheng et al. (2020)")
    position.set(ylabel="final grounding line (km)")
    gap.set(ylabel="retreat less advance (km)")
    ticks = sorted(pair["resolution_m"] for pair in pairs["cryofem"])
    for axes in (position, gap):
        axes.set(xlabel="resolution (m)", xticks=ticks, xticklabels=[f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    for axes in (*in_time, position, gap):
        axes.legend(fontsize="small")
    figure.suptitle("MISMIP 3a, step 4: advance (solid) and retreat (dashed)")


def draw_penalties(figure: "Figure", members: Members, rows: list[dict[str, Any]]) -> None:
    """Figure 4. Later curves are thinner, since they lie on top of each other."""
    figure.set_layout_engine("constrained")
    schemes, cells = list(dict.fromkeys(row["scheme"] for row in rows)), rows[0]["resolution_m"]
    for axes, scheme in zip(figure.subplots(1, len(schemes), sharey=True), schemes, strict=True):
        gammas = [row["gamma_0"] for row in rows if row["scheme"] == scheme]
        for gamma, width in zip(gammas, np.linspace(7, 1, len(gammas)), strict=True):
            folder = members.folder(Variant.named(scheme, cells).with_penalty(gamma), "retreat")
            label = rf"$\gamma_0 = 10^{np.log10(gamma):.0f}$"
            _draw_in_time(axes, folder, "-", linewidth=width, label=label)
        axes.set_title(f"subgrid={scheme}")
        axes.legend(fontsize="small")
    figure.suptitle(f"MISMIP 3a, step 4: the retreat on cells of {cells:g} m")


def draw_near_lines(figure: "Figure", members: Members, pairs: Pairs) -> None:
    """Figures 7 and 8, at the end of the advance."""
    figure.set_layout_engine("constrained")
    panels, ratio = figure.subplots(2, 4, sharex="col"), draught_ratio(setup.CONSTANTS)
    for (surface, draught, along, up), scheme in zip(panels, ("cryofem", "cheng"), strict=True):
        for number, pair in enumerate(pairs[scheme]):
            folder = members.folder(Variant.named(scheme, pair["resolution_m"]), "advance")
            ice = open_results(folder).isel(time=-1).drop_dims("edge").sortby("x")
            x, colour = ice["x"].values / 1e3, f"C{number}"
            beyond = x - pair["advance_km"]
            near, label = np.abs(beyond) <= 1.3 * _REACH, f"{pair['resolution_m']:g} m"
            surface.plot(beyond[near], ice["surface"][near], ".-", c=colour, ms=3, label=label)
            sunk = -ice["base"] / ice["thickness"]
            draught.plot(beyond[near], sunk[near], ".-", c=colour, ms=3)
            for level, style in ((-1, "-"), (0, ":")):
                along.plot(x, ice["velocity_x"][:, level], style, c=colour)
                up.plot(beyond[near], ice["velocity_z"][near, level], style, c=colour)
        draught.axhline(ratio, color="0.3", linestyle="-.", linewidth=1)
        from_line = "distance from the line (km)"
        for axes in (surface, draught, up):
            axes.axvline(0, color="0.3", linestyle="--", linewidth=1)
            axes.set(xlabel=from_line, xlim=(-_REACH / 2, _REACH))
        surface.set(ylabel=f"subgrid={scheme}\nsurface (m)", ylim=(40, 90))
        draught.set(ylabel="draught / thickness", ylim=(ratio - 0.02, ratio + 0.01))
        along.set(xlabel="x (km)", ylabel="horizontal velocity (m/yr)")
        up.set(ylabel="vertical velocity (m/yr)")
        surface.legend(fontsize="small")
    figure.suptitle("The end of the advance. Velocities at the surface (solid) and base (dotted)")


def _draw_in_time(axes: "Axes", folder: Path, style: str, **options: Any) -> None:
    rows = np.genfromtxt(folder / "timeseries.csv", delimiter=",", names=True)
    axes.plot(rows["time_yr"], rows["grounding_line_km"], style, **options)
    axes.set(xlabel="time (yr)", ylabel="grounding line (km)")
