"""What the dome cases share: probes at the divide, and the report."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from cryofem.experiments.framework.cases import Run
from cryofem.experiments.framework.figures import draw_map, draw_series, save_figure
from cryofem.experiments.framework.recording import Row
from cryofem.experiments.land_ice import Finished
from cryofem.meshes.footprints import Footprint
from cryofem.models.land_ice.sheet import IceSheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DIVIDE = (0.0, 0.0)


def centred(square: Footprint) -> Footprint:
    return Footprint(square.points - square.points.max(axis=0) / 2, square.cells, square.boundaries)


def at_the_divide(sheet: IceSheet) -> Row:
    row = {"divide_thickness_m": float(sheet.thickness([DIVIDE])[0])}
    if sheet.thermal is not None:
        row["divide_basal_temperature_K"] = float(sheet.thermal.temperature_profile(DIVIDE, 0)[0])
    return row


def report(run: Run, finished: Finished, title: str, draw_last: Callable[["Axes"], object]) -> None:
    """Maps above; the volume through time and the case's own panel below."""
    whole = finished.whole

    def draw(figure: "Figure") -> None:
        figure.set_layout_engine("constrained")
        (left, right), (series, last) = figure.subplots(2, 2, height_ratios=[3, 2])
        draw_map(left, whole, "thickness")
        is_thermal = "basal_temperature" in whole.map_fields
        draw_map(right, whole, "basal_temperature" if is_thermal else "surface_speed")
        draw_series(series, finished.rows, "volume_km3", "volume (km³)")
        if finished.rows and np.ptp([row["volume_km3"] for row in finished.rows]) < 1e-3:
            series.set_ylim(0, 2 * finished.rows[0]["volume_km3"] or 1)
        draw_last(last)
        last.grid(alpha=0.3)
        figure.suptitle(title)

    save_figure(run.comm, run.directory / "report.png", (11, 8), draw)
