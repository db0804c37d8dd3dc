"""The results of a user's glacier, back on the grid of one of its inputs."""

import numpy as np

from cryofem.base import FloatArray, InputError, Snapshot, on_root
from cryofem.experiments.framework.cases import Run
from cryofem.experiments.glacier.domain import open_source
from cryofem.experiments.glacier.geometry import Glacier
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.files.reading.frames import Area, Rectangular
from cryofem.files.reading.text import blaming
from cryofem.files.writing import Axes, on_grid, write_geotiffs, write_netcdf_grid
from cryofem.meshes.projections import transform_window

_WHOLE_UP_TO = 2**22  # cells
_MOST_CELLS = 2**25


def output_axes(glacier: Glacier, settings: GlacierSettings) -> Axes | None:
    """A large grid is cut to the area that was read. Not collective."""
    if settings.output.grid is None:
        return None
    domain, name = glacier.domain, settings.output.like
    assert name is not None
    with (
        blaming(f"inputs.{name}"),
        open_source(
            settings.inputs, name, Area(assumed=domain.area.assumed or domain.crs)
        ) as stored,
    ):
        if not isinstance(frame := stored.frame, Rectangular):
            raise InputError(
                "output.grid needs rectangular cells; name another input in output.like"
            )
        if stored.by_degrees is not None and domain.crs is not None:
            raise InputError("output.grid needs its projection; state its crs")
        axes = Axes(frame.x, frame.y, frame.crs or domain.area.assumed or domain.crs)
    if len(axes.x) * len(axes.y) > _WHOLE_UP_TO and domain.area.window is not None:
        box = transform_window(domain.area.window, domain.crs, axes.crs)
        axes = Axes(_part(axes.x, box[0], box[2]), _part(axes.y, box[1], box[3]), axes.crs)
    if len(axes.x) * len(axes.y) > _MOST_CELLS:
        raise InputError(
            f"output.grid: the {len(axes.y)} by {len(axes.x)} cells of inputs.{name} are too many "
            "to write; set output.like to a coarser input"
        )
    if settings.output.grid == "geotiff" and not axes.is_even:
        raise InputError(f'output.grid: inputs.{name} is unevenly spaced, so use "netcdf"')
    return axes


def write_grids(
    whole: Snapshot, crs: str | None, axes: Axes, settings: GlacierSettings, run: Run
) -> None:
    def write() -> None:
        if settings.output.grid == "geotiff":
            write_geotiffs(run.directory / "grid", axes, on_grid(whole, crs, axes), whole.date)
        else:
            write_netcdf_grid(
                run.directory / "grid.nc", axes, on_grid(whole, crs, axes), whole.date
            )

    on_root(run.comm, write)


def _part(axis: FloatArray, low: float, high: float) -> FloatArray:
    start, stop = np.searchsorted(axis, [low, high])
    return axis[max(start - 2, 0) : stop + 2] if start <= stop else axis
