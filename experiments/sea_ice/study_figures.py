"""The figures of Richter et al. (2023), from the members of `seaice-study` that were run."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cryofem.base import FloatArray
from cryofem.experiments.framework.cases import Run
from cryofem.experiments.framework.figures import save_figure
from cryofem.experiments.sea_ice.benchmark import SIDE
from cryofem.experiments.sea_ice.study_checks import ORDERS
from cryofem.experiments.sea_ice.study_members import (
    STABLE,
    UNSTABLE,
    Cyclone,
    Deformed,
    Spaces,
    Turn,
    Turned,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

type Cyclones = Mapping[Cyclone, Deformed]
type Painter = Callable[[Axes, Deformed], Any]

_SHEAR = "log₁₀ shear (1/s)"
_PANEL_INCHES = 2.9


def save_figures(turns: Mapping[Turn, Turned], cyclones: Cyclones, run: Run) -> None:
    """Collective."""

    def save(name: str, size: tuple[float, float], draw: Callable[["Figure"], object]) -> None:
        save_figure(run.comm, run.directory / f"{name}.png", size, draw)

    def save_maps(name: str, rows: Sequence[Sequence[Cyclone]], paint: Painter, text: str) -> None:
        rows = [row for row in rows if cyclones.keys() & set(row)]
        if rows:
            size = _PANEL_INCHES * len(rows[0]) + 1, _PANEL_INCHES * len(rows) + 0.5
            save(name, size, lambda figure: _draw_maps(figure, cyclones, rows, paint, text))

    bumps = {turn: turned.error for turn, turned in turns.items() if turn.experiment == "bump"}
    rings = {turn: turned for turn, turned in turns.items() if turn.experiment == "ring"}
    if bumps:
        save("bump", (6.5, 4.5), lambda figure: _draw_bump(figure.subplots(), bumps))
    if rings:
        save("ring", (2.6 * len(rings) + 3.6, 3.2), lambda figure: _draw_ring(figure, rings))
    if not cyclones:
        return
    save("report", (10, 4.2), lambda figure: _draw_counts(figure, cyclones))
    sizes = sorted({member.km for member in cyclones}, reverse=True)
    for km in sizes:
        pairs = [[Cyclone(spaces, km) for spaces in row] for row in (STABLE[:3], STABLE[3:])]
        save_maps(f"shear-{km:g}km", pairs, _paint_shear, _SHEAR)
        unstable = [Cyclone(spaces, km) for spaces in UNSTABLE]
        if cyclones.keys() & set(unstable):
            stable = [Cyclone(spaces._replace(stress=None), km) for spaces in UNSTABLE]
            save_maps(f"stress-{km:g}km", [unstable, stable], _paint_detail, _SHEAR)
    quadratic = [Cyclone(spaces, sizes[0]) for spaces in STABLE[3:]]
    save_maps("concentration", [quadratic], _paint_concentration, "concentration")
    ends = [[Cyclone(spaces, km) for km in sizes] for spaces in (STABLE[0], STABLE[-1])]
    save_maps("features", ends, _paint_features, _SHEAR)


def _label(spaces: Spaces) -> str:
    stress = f", stress in W{spaces.stress}" if spaces.stress else ""
    return f"cG{spaces.velocity}/dG{spaces.tracer}{stress}"


def _draw_bump(axes: "Axes", errors: Mapping[Turn, float]) -> None:
    for degree, order in enumerate(ORDERS):
        for distorted, style in ((False, "o-"), (True, "s--")):
            line = [t for t in errors if (t.degree, t.distorted) == (degree, distorted)]
            if not line:
                continue
            levels, values = np.array([(turn.level, errors[turn]) for turn in line]).T
            label = f"dG{degree}, {'distorted' if distorted else 'uniform'}"
            axes.semilogy(levels, values, style, color=f"C{degree}", markersize=4, label=label)
            if not distorted:
                slope = 0.7 * values[-1] * np.array([2**order, 1])
                axes.semilogy(levels[-1] - np.array([1, 0]), slope, ":", color="0.3")
                axes.annotate(f" order {order:g}", (levels[-1], slope[1]), va="center")
    ticks = sorted({turn.level for turn in errors})
    axes.set(xlabel="level (each halves the cells' size)", ylabel="L² error / width", xticks=ticks)
    axes.set_xlim(right=ticks[-1] + 0.8)
    axes.legend(loc="lower left")


def _draw_ring(figure: "Figure", rings: Mapping[Turn, Turned]) -> None:
    panels = {}
    for turn, turned in rings.items():
        assert turned.snapshots
        before, after = (each.map_fields["tracer"].values for each in turned.snapshots)
        panels["the start"], mesh = before, turned.snapshots[0]
        panels[f"dG{turn.degree}: error {turned.error:.3f}"] = np.abs(after - before)
    row = figure.subplots(1, len(panels), sharey=True)
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        picture = axes.tripcolor(*mesh.points.T / 1e3, mesh.cells, values, vmin=0, vmax=1)
        axes.set(title=title, xlabel="x (km)", aspect="equal")
    row[0].set_ylabel("y (km)")
    figure.colorbar(picture, ax=row, label="tracer, and |change| in a turn")


def _draw_counts(figure: "Figure", cyclones: Cyclones) -> None:
    figure.set_layout_engine("constrained")
    labels = {"lkf_length_km": "total length of the features (km)", "lkf_count": "their number"}
    sizes = sorted({member.km for member in cyclones})
    for axes, (key, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for spaces in STABLE + UNSTABLE:
            line = [(m.km, ice.measures[key]) for m, ice in cyclones.items() if m.spaces == spaces]
            if line:
                axes.plot(
                    *np.transpose(line),
                    "x:" if spaces.stress else ("o--", "s-")[spaces.velocity - 1],
                    color=f"C{spaces.velocity + 2 if spaces.stress else spaces.tracer}",
                    markerfacecolor="none" if spaces.velocity == 1 else None,
                    label=_label(spaces),
                )
        axes.set(xscale="log", xlabel="size of a cell (km)", ylabel=label, ylim=0)
        axes.set_xticks(sizes, [f"{km:g}" for km in sizes])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")


def _draw_maps(
    figure: "Figure",
    cyclones: Cyclones,
    rows: Sequence[Sequence[Cyclone]],
    paint: Painter,
    text: str,
) -> None:
    panels = figure.subplots(len(rows), len(rows[0]), sharex=True, sharey=True, squeeze=False)
    for axes, member in zip(panels.flat, (m for row in rows for m in row), strict=True):
        if member in cyclones:
            picture = paint(axes, cyclones[member])
        else:
            axes.text(0.5, 0.5, "not run", ha="center", transform=axes.transAxes)
        axes.set_title(f"{_label(member.spaces)}, {member.km:g} km", fontsize="medium")
        axes.set(xlabel="x (km)", ylabel="y (km)", aspect="equal")
        axes.label_outer()
    figure.colorbar(picture, ax=panels, label=text, aspect=15 * len(rows))


def _show(axes: "Axes", values: FloatArray, colours: str, low: float, high: float) -> Any:
    """In 32 shades, which the eye can match with the bar."""
    from matplotlib import colormaps

    shades, box = colormaps[colours].resampled(32), (0, SIDE / 1e3, 0, SIDE / 1e3)
    return axes.imshow(values, shades, vmin=low, vmax=high, origin="lower", extent=box)


def _paint_shear(axes: "Axes", ice: Deformed, colours: str = "magma", high: float = -4) -> Any:
    return _show(axes, np.log10(np.maximum(ice.shear, 1e-12)), colours, -8, high)


def _paint_detail(axes: "Axes", ice: Deformed) -> Any:
    picture = _paint_shear(axes, ice)
    axes.set(xlim=(0, 200), ylim=(312, 512))
    return picture


def _paint_concentration(axes: "Axes", ice: Deformed) -> Any:
    picture = _show(axes, ice.concentration, "Blues_r", 0.8, 1)
    axes.set(xlim=(0, 200), ylim=(312, 512))
    return picture


def _paint_features(axes: "Axes", ice: Deformed) -> Any:
    picture = _paint_shear(axes, ice, "Greys", -3)
    for line in ice.features:
        axes.plot(*line.T / 1e3, color="red", linewidth=0.6)
    return picture
