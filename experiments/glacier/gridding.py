"""The settings under `output`: the results, back on the grid of one of the inputs."""

from cryofem.base import InputError, Snapshot, on_root
from cryofem.experiments.framework.cases import Run
from cryofem.experiments.glacier.settings import Output
from cryofem.experiments.sites import GlacierSite
from cryofem.files.reading.frames import Area
from cryofem.files.reading.glacier.area import open_source
from cryofem.files.reading.text import blaming
from cryofem.files.writing import MOST_OUTPUT_CELLS, Axes, axes_of, write_on_grid


def output_axes(site: GlacierSite, output: Output) -> Axes | None:
    """Known before the run, so that a grid that will not do is refused at once. Not collective."""
    if output.grid is None:
        return None
    area, name = site.maps.domain.area, output.like
    assert name is not None
    with (
        blaming(f"inputs.{name}"),
        open_source(site.inputs, name, Area(assumed=area.assumed or area.crs)) as stored,
    ):
        axes = axes_of(stored, area, "output.grid", "output.like")
    if len(axes.x) * len(axes.y) > MOST_OUTPUT_CELLS:
        raise InputError(
            f"output.grid: the {len(axes.y)} by {len(axes.x)} cells of inputs.{name} are too many "
            "to write; set output.like to a coarser input"
        )
    if output.grid == "geotiff" and not axes.is_even:
        raise InputError(f'output.grid: inputs.{name} is unevenly spaced, so use "netcdf"')
    return axes


def write_grids(whole: Snapshot, axes: Axes, output: Output, run: Run) -> None:
    path = run.directory / ("grid" if output.grid == "geotiff" else "grid.nc")
    on_root(run.comm, lambda: write_on_grid(path, whole, run.place.crs, axes))
