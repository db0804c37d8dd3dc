"""From sea-ice settings to a model, and from that to results, files and the report."""

from typing import TYPE_CHECKING, Any

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, behind, on_root
from cryofem.experiments.framework.cases import Run, require_memory
from cryofem.experiments.framework.figures import save_figure
from cryofem.experiments.framework.recording import Recording, Row, write_fields
from cryofem.experiments.framework.settings import create_processes, create_terms
from cryofem.experiments.sea_ice.settings import SeaIceSettings
from cryofem.files.writing import write_cell_grid
from cryofem.forms.seaice import Rheology, ViscousPlastic
from cryofem.meshes.grids import QuadGrid, SeaIceGrid, tensor_grid
from cryofem.models.core import Simulation
from cryofem.models.sea_ice import (
    ICE_EDGE,
    MevpOptions,
    Pack,
    SeaIce,
    detect_features,
    feature_length,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BYTES_PER_CELL = 4000  # while the fields are written
_PIXELS = 512


def require_grid_memory(comm: MPI.Comm, cells: float, advice: str) -> None:
    require_memory(comm, _BYTES_PER_CELL * cells, f"a grid of {cells:.3g} cells", advice)


def create_sea_ice(grid: SeaIceGrid, settings: SeaIceSettings, **inputs: Any) -> SeaIce:
    """`inputs` goes to `SeaIce`: thickness, concentration, wind, ocean, tracers, constants."""
    return SeaIce(
        grid,
        velocity_degree=settings.velocity_degree,
        tracer_degree=settings.tracer_degree,
        stress_functions=settings.stress_functions,
        rheology=_rheology(settings),
        processes=create_processes(settings.processes),
        solver=MevpOptions(**dict(settings.solver)),
        extra_terms=create_terms(settings.extra_terms, "extra_terms"),
        **inputs,
    )


def _rheology(settings: SeaIceSettings) -> Rheology:
    numbers = dict(settings.rheology)
    if (law := numbers.pop("law")) is None:
        return ViscousPlastic(**numbers)
    chosen = [name for name, value in numbers.items() if value != getattr(ViscousPlastic, name)]
    return law.create("rheology.law", numbers, chosen)


def drift(
    ice: SeaIce, settings: SeaIceSettings, run: Run, title: str
) -> tuple[dict[str, Any], list[Row]]:
    """Run to the end, and write the files and the report. Returns the results and the series."""
    simulation = Simulation(ice, start=settings.time.start, step=settings.time.step)
    run.hand_over(simulation)
    return record_drift(simulation, settings, run, title)


def record_drift(
    simulation: Simulation, settings: Any, run: Run, title: str
) -> tuple[dict[str, Any], list[Row]]:
    """Of the `settings`, it takes the duration and what is to be saved."""
    time, ice = settings.time, behind(simulation.model)
    grid = ice.store.grid
    recording = Recording(simulation, settings, run, ice.snapshot)
    recording.run([time.duration], time.output_interval, settings.checkpoint.interval, time.frames)
    first, last = recording.rows[0], recording.rows[-1]
    results: dict[str, Any] = dict(last)
    change = abs(last["volume_km3"] - first["volume_km3"]) / (first["volume_km3"] or 1)
    results["volume_error"] = last.get("mass_budget_error", change)
    seconds = run.comm.allreduce(ice.momentum.seconds)
    results["ns_per_cell_subcycle"] = (
        1e9 * seconds / (ice.momentum.subcycles or np.nan) / grid.is_sea.size
    )

    with run.timed("output"):
        write_fields(run.directory / "fields.nc", snapshot := recording.snapshot())
        means = ice.cell_fields()
        on_root(
            run.comm,
            lambda: write_cell_grid(
                run.directory / "cells.nc", grid.corners, means, grid.crs, snapshot.date
            ),
        )
    with run.timed("features"):
        pixels = _Pixels(grid)
        shear, concentration = (pixels.sample(ice, name) for name in ("shear", "concentration"))
        shear[~(concentration >= ICE_EDGE)] = np.nan
        features = on_root(run.comm, lambda: pixels.features(shear))
        results["lkf_count"] = len(features)
        results["lkf_length_km"] = sum(map(feature_length, features)) / 1e3

    def draw(figure: "Figure") -> None:
        _draw(figure, pixels.corners / 1e3, shear, concentration, features)
        figure.suptitle(f"{title} after {time.duration / 3600:.4g} h")

    save_figure(run.comm, run.directory / "report.png", (16, 5), draw)
    return results, recording.rows


class _Pixels:
    """Each cell split into equal pixels, so that pictures show what lies within the cells."""

    def __init__(self, grid: QuadGrid) -> None:
        from scipy.ndimage import zoom

        self._grid, self._split = grid, min(max(round(_PIXELS / max(grid.shape)), 1), 16)
        scales = [(count * self._split + 1) / (count + 1) for count in grid.shape]
        self.corners = zoom(grid.corners, (*scales, 1), order=1, mode="nearest")

    def sample(self, ice: Pack, name: str) -> FloatArray:
        """NaN on land."""
        grid, split = self._grid, self._split
        values = grid.gather(ice.store.at(name, tensor_grid((np.arange(split) + 0.5) / split)))
        values = np.where(grid.is_sea[..., None], values, np.nan).reshape(*grid.shape, split, split)
        return values.swapaxes(1, 2).reshape(grid.shape[0] * split, -1)

    def features(self, shear: FloatArray) -> list[FloatArray]:
        """In map coordinates. The detector takes the pixels for squares of their mean size."""
        from scipy.ndimage import map_coordinates

        size = np.mean(
            [np.linalg.norm(np.diff(self.corners, axis=a), axis=2).mean() for a in (0, 1)]
        )
        return [
            np.column_stack(
                [
                    map_coordinates(self.corners[..., a], line.T[::-1] / size, order=1)
                    for a in (0, 1)
                ]
            )
            for line in detect_features(shear, float(size))
        ]


def _draw(
    figure: "Figure",
    corners: FloatArray,
    shear: FloatArray,
    concentration: FloatArray,
    features: list[FloatArray],
) -> None:
    lowest = np.clip(np.nanquantile(concentration, 0.01), 0, 0.99)
    panels, (x, y) = figure.subplots(1, 3, sharex=True, sharey=True), corners.transpose(2, 0, 1)
    logarithm = np.log10(np.maximum(shear, 1e-12))
    scale = {"vmin": -8, "vmax": -4}
    for axes in panels:
        axes.pcolormesh(x, y, 0 * concentration, cmap="Greys", vmin=0, vmax=1)  # open water
    picture = panels[0].pcolormesh(x, y, logarithm, cmap="magma", **scale)
    figure.colorbar(picture, label="log₁₀ shear (1/s)", extend="both")
    picture = panels[1].pcolormesh(x, y, concentration, cmap="Blues_r", vmin=lowest, vmax=1)
    figure.colorbar(picture, label="concentration", extend="min" if lowest > 0 else "neither")
    panels[2].pcolormesh(x, y, logarithm, cmap="Greys", vmin=-8, vmax=-1)
    for line in features:
        panels[2].plot(*line.T / 1e3, linewidth=1)
    panels[2].set_title(f"{len(features)} linear kinematic features", fontsize="medium")
    for axes in panels:
        axes.set(xlabel="x (km)", aspect="equal", facecolor="tan")
    panels[0].set_ylabel("y (km)")
