"""The figure of a user's glacier."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cryofem.base import Field, Snapshot
from cryofem.experiments.framework.cases import Run
from cryofem.experiments.framework.figures import (
    draw_map,
    draw_profile,
    draw_section,
    draw_series,
    map_size,
    save_figure,
)
from cryofem.experiments.framework.recording import Row
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.experiments.land_ice import Finished
from cryofem.files.reading.glacier.ice import observed_at
from cryofem.files.reading.maps import Map

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase

_GAINS = {"surface_gain": 1, "basal_melt": -1, "calving": -1, "outflow": -1}
_SERIES_HEIGHT = 3.2  # inches


def report(finished: Finished, observed: Map | None, settings: GlacierSettings, run: Run) -> None:
    """The last state and, below it for a run through time, the volume and its budget."""
    rows, is_flowline = finished.rows, settings.mesh.flowline
    volume = float(f"{rows[-1]['volume_km3']:.3g}")
    title = f"{settings.flow.name} flow of {volume:,.10g} km³ of ice" + " per km" * is_flowline
    names = ["thickness", "surface_speed"] + ["observed_speed"] * (observed is not None)
    names += [settings.inversion.field] if settings.inversion else []
    names += ["basal_temperature"] * (settings.thermal.model != "none")

    def draw(figure: "Figure") -> None:
        whole = _with_observed(finished.whole, observed)
        if not is_flowline:
            whole = _without_bare_ground(whole, settings.mesh.minimum_thickness)
        width, height = (9, 2 + 2 * len(names)) if is_flowline else map_size(whole, len(names))
        draw_state = _draw_flowline if is_flowline else _draw_maps
        if settings.duration == 0:
            figure.set_size_inches(width, height)
            figure.suptitle(title)
            draw_state(figure, whole, names)
            return
        figure.set_size_inches(width, height + _SERIES_HEIGHT)
        figure.set_layout_engine("constrained")
        figure.suptitle(f"{title}, after {settings.duration:,.10g} yr")
        parts = figure.add_gridspec(2, height_ratios=[height, _SERIES_HEIGHT])
        above, below = (figure.add_subfigure(parts[row]) for row in range(2))
        draw_state(above, whole, names)
        left, right = below.subplots(1, 2)
        draw_series(left, rows, "volume_km3", "volume (km³)")
        _draw_budget(right, rows)

    save_figure(run.comm, run.directory / "report.png", (10, 7), draw)


def _draw_maps(figure: "FigureBase", whole: Snapshot, names: list[str]) -> None:
    maps = figure.subplots(1, len(names))
    for axes, name in zip(maps, names, strict=True):
        draw_map(axes, whole, name)
    for axes in maps[1:]:
        axes.set_ylabel("")


def _draw_flowline(figure: "FigureBase", whole: Snapshot, names: list[str]) -> None:
    profiles = [name for name in names if name not in ("thickness", "observed_speed")]
    section, *others = figure.subplots(1 + len(profiles), sharex=True)
    draw_section(section, whole)
    if "observed_speed" in names:
        draw_profile(others[0], whole, "observed_speed", color="k", ls=":", label="observed")
        others[0].legend()
    for axes, name in zip(others, profiles, strict=True):
        draw_profile(axes, whole, name)
    for axes in (section, *others[:-1]):
        axes.set_xlabel("")


def _with_observed(whole: Snapshot, observed: Map | None) -> Snapshot:
    if observed is None:
        return whole
    field = Field(observed_at(observed, whole.points), "m yr-1", "observed surface speed")
    return replace(whole, map_fields=whole.map_fields | {"observed_speed": field})


def _draw_budget(axes: "Axes", rows: Sequence[Row]) -> None:
    def column(name: str) -> np.ndarray:
        return np.array([row[name] for row in rows])

    time, volume = column("time_yr"), column("volume_km3")
    for name, sign in _GAINS.items():
        axes.plot(time, sign * column(f"{name}_km3"), label=name.replace("_", " "))
    axes.plot(time, volume - volume[0], "k--", label="change of volume")
    axes.set(xlabel="time (yr)", ylabel="gain since the start (km³)")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def _without_bare_ground(whole: Snapshot, minimum_thickness: float) -> Snapshot:
    """Blank where no cell has ice, unless none has any."""
    is_ice = whole.map_fields["thickness"].values >= minimum_thickness
    is_shown = np.full(len(is_ice), not is_ice.any())
    is_shown[whole.cells[is_ice[whole.cells].any(axis=1)]] = True
    fields = {
        name: replace(field, values=np.where(is_shown, field.values, np.nan))
        for name, field in whole.map_fields.items()
    }
    return replace(whole, map_fields=fields)
