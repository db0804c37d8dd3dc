"""The figures of `dome-study`, from the folders of its members."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cryofem.base import FloatArray
from cryofem.experiments.domes.cuzzone_published import (
    QUANTITIES,
    REFERENCE,
    TABLE_I,
    Element,
    in_words,
)
from cryofem.experiments.domes.study_checks import ACCURATE, Members, published_difference
from cryofem.experiments.framework.cases import FIELDS, Run
from cryofem.experiments.framework.figures import save_figure
from cryofem.files.writing import read_ugrid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEVELS = "levels (the paper's layers)"
_PROFILED_LEVELS = 3, 5, 7
_CLOSE = 2.0  # %, the band of the paper's Fig. 3


def folder_name(element: Element) -> str:
    return f"P{element[0]}-{element[1]}"


def draw_study(members: Members, run: Run) -> None:
    """Collective."""

    def save(name: str, size: tuple[float, float], draw: Callable[..., None]) -> None:
        save_figure(run.comm, run.directory / f"{name}.png", size, partial(draw, members=members))

    save("report", (12, 4), _differences)
    save("volume", (12, 4), partial(_volumes, folder=run.folder))
    save("profiles", (12, 7), partial(_profiles, folder=run.folder))
    if "blatter_pattyn_seconds" in next(iter(members.values())):
        save("cost", (6, 4), _costs)


def _by_degree(members: Members) -> Iterator[tuple[int, list[Element]]]:
    _, *others = members
    for degree in sorted({degree for degree, _ in others}):
        yield degree, sorted(element for element in others if element[0] == degree)


def _panels(figure: "Figure", rows: int, columns: int, **shared: Any) -> Any:
    figure.set_layout_engine("constrained")
    panels = figure.subplots(rows, columns, squeeze=False, **shared)
    for axes in panels.flat:
        axes.grid(alpha=0.3)
    return panels


def _differences(figure: "Figure", members: Members) -> None:
    """Tables I and II, and Fig. 4."""
    first, reference = next(iter(members.items()))
    panels = _panels(figure, 1, 3)[0]
    for axes, quantity in zip(panels, QUANTITIES, strict=True):
        for degree, elements in _by_degree(members):
            colour = f"C{degree - 1}"
            ours = [(e[1], quantity.difference(members[e], reference)) for e in elements]
            axes.plot(*np.transpose(ours), "o-", c=colour, label=f"P{degree}")
            theirs = [(e[1], published_difference(quantity, e)) for e in elements if e in TABLE_I]
            if theirs and first == REFERENCE:
                axes.plot(*np.transpose(theirs), "x:", c=colour, label=f"P{degree}, Table I")
        if quantity.difference_unit == "%":
            axes.axhspan(-ACCURATE, ACCURATE, color="0.9")
        axes.set(xlabel=_LEVELS, ylabel=f"{quantity.words} ({quantity.difference_unit})")
    if len(members) > 1:
        panels[0].legend()
    figure.suptitle(f"Differences from {in_words(first)}, beside Cuzzone et al. (2018)")


def _volumes(figure: "Figure", members: Members, folder: Path) -> None:
    """Fig. 3."""

    def series(element: Element) -> tuple[FloatArray, FloatArray]:
        path = folder / folder_name(element) / "timeseries.csv"
        rows = np.genfromtxt(path, delimiter=",", names=True)
        return rows["time_yr"] / 1e3, rows["volume_km3"]

    first, groups = next(iter(members)), list(_by_degree(members))
    reference = series(first)
    panels = _panels(figure, 1, max(len(groups), 1), sharey=True)[0]
    for axes, (degree, elements) in zip(panels, groups, strict=False):
        axes.axhspan(-_CLOSE, _CLOSE, color="0.9")
        for element in elements:
            time, volume = (values[1:] for values in series(element))  # it starts without ice
            axes.plot(time, 100 * (volume / np.interp(time, *reference) - 1), label=element[1])
        axes.set(xlabel="time (kyr)", title=f"P{degree}")
        axes.legend(title="levels", ncols=4, fontsize="small", columnspacing=1)
    panels[0].set(ylabel=f"volume, against {in_words(first)} (%)")


def _profiles(figure: "Figure", members: Members, folder: Path) -> None:
    """Fig. 5 above and Fig. S1 below, for the levels nearest to theirs."""

    def draw(element: Element, above: "Axes", below: "Axes", **style: Any) -> None:
        member = folder / folder_name(element)
        sigma, kelvin = np.loadtxt(member / "divide.csv", delimiter=",", skiprows=1).T
        height = sigma * members[element]["divide_thickness_m"]
        above.plot(kelvin, height, label=in_words(element), **style)
        state = read_ugrid(member / FIELDS)
        radius = np.hypot(*state.points.T) / 1e3
        rings = np.unique(np.round(radius / 10), return_inverse=True)[1]
        radius, thickness = (
            np.bincount(rings, values) / np.bincount(rings)
            for values in (radius, state.map_fields["thickness"].values)
        )
        below.plot(radius, thickness, **style)

    groups = list(_by_degree(members))
    panels = _panels(figure, 2, max(len(groups), 1), sharex="row", sharey="row")
    for (above, below), (_, elements) in zip(panels.T, groups or [(1, [])], strict=True):
        draw(next(iter(members)), above, below, color="0.75", linewidth=5)
        nearest = {_nearest(elements, levels) for levels in _PROFILED_LEVELS if elements}
        for element in sorted(nearest):
            draw(element, above, below)
        above.set(xlabel="temperature at the divide (K)")
        below.set(xlabel="distance from the divide (km)")
        above.legend()
    panels[0, 0].set(ylabel="height (m)")
    panels[1, 0].set(ylabel="thickness (m)")


def _nearest(elements: list[Element], levels: int) -> Element:
    return min(elements, key=lambda element: abs(element[1] - levels))


def _costs(figure: "Figure", members: Members) -> None:
    """Fig. 6."""
    first, reference = next(iter(members.items()))
    axes = _panels(figure, 1, 1)[0, 0]
    for degree, elements in _by_degree(members):
        seconds = [(element[1], members[element]["blatter_pattyn_seconds"]) for element in elements]
        axes.plot(*np.transpose(seconds), "o-", color=f"C{degree - 1}", label=f"P{degree}")
    axes.axhline(reference["blatter_pattyn_seconds"], color="0.5", label=in_words(first))
    axes.set(xlabel=_LEVELS, ylabel="CPU time of the Blatter-Pattyn steps (s)", ylim=0)
    axes.legend()
