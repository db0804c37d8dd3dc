"""The figure of a user's glacier."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cryofem.experiments._case import Run
from cryofem.experiments._figures import draw_map, draw_series, map_size, save_figure
from cryofem.experiments._recording import Row
from cryofem.experiments.glacier._settings import GlacierSettings
from cryofem.experiments.land_ice._running import Finished
from cryofem.meshes._snapshot import Snapshot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GAINS = {"surface_gain": 1, "basal_melt": -1, "calving": -1, "outflow": -1}
_SERIES_HEIGHT = 3.2  # inches


def report(finished: Finished, settings: GlacierSettings, run: Run) -> None:
    """Maps of the last state and, below them for a run through time, the volume and its budget."""
    rows = finished.rows
    volume = float(f"{rows[-1]['volume_km3']:.3g}")
    title = f"{settings.flow.name} flow of {volume:,.10g} km³ of ice"
    names = ["thickness", "surface_speed"] + ["basal_temperature"] * (
        settings.thermal.model != "none"
    )

    def draw(figure: "Figure") -> None:
        whole = _without_bare_ground(finished.whole, settings.mesh.minimum_thickness)
        width, height = map_size(whole, panels=len(names))
        if settings.duration == 0:
            figure.set_size_inches(width, height)
            figure.suptitle(title)
            maps = figure.subplots(1, len(names))
        else:
            figure.set_size_inches(width, height + _SERIES_HEIGHT)
            figure.set_layout_engine("constrained")
            figure.suptitle(f"{title}, after {settings.duration:,.10g} yr")
            parts = figure.add_gridspec(2, height_ratios=[height, _SERIES_HEIGHT])
            above, below = (figure.add_subfigure(parts[row]) for row in range(2))
            maps, (left, right) = above.subplots(1, len(names)), below.subplots(1, 2)
            draw_series(left, rows, "volume_km3", "volume (km³)")
            _draw_budget(right, rows)
        for axes, name in zip(maps, names, strict=True):
            draw_map(axes, whole, name)
        for axes in maps[1:]:
            axes.set_ylabel("")

    save_figure(run.comm, run.directory / "report.png", (10, 7), draw)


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
