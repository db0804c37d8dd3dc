"""Figures of a snapshot, drawn on rank 0 without a screen.

`gather` and `save_figure` are collective. The `draw_` functions take what `gather` returns:

    whole = gather(snapshot)
    save_figure(comm, path, (8, 5), lambda figure: draw_field(figure.subplots(), whole, "speed"))
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI
import numpy as np

from cryofem.base import FloatArray, IntArray, Snapshot, on_root, without_collection
from cryofem.experiments.framework.figures.colours import colour_scale, find_field, label
from cryofem.files.writing import output_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 130
_KM = 1e3
_MOST_CONTOURED_TRIANGLES = 20_000


def plot_snapshot(snapshot: Snapshot, path: Path | str, *, field: str = "surface_speed") -> None:
    """Save a picture of `field`, in the format that the suffix of `path` names. Collective.

    In 3D it is a map, which shows a volume field at the surface. On a flowline it is a vertical
    section; a map field is drawn as a profile above a section of the speed.
    """
    find_field(snapshot, field)
    whole = gather(snapshot)
    is_flowline = snapshot.points.shape[1] == 1

    def draw(figure: "Figure") -> None:
        if not is_flowline:
            figure.set_size_inches(*map_size(whole))
        if is_flowline and field in whole.map_fields:
            above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2])
            draw_profile(above, whole, field)
            above.set_xlabel("")
            draw_section(below, whole)
        else:
            draw_field(figure.subplots(), whole, field)

    save_figure(snapshot.comm, Path(path), (8, 5), draw)


def save_figure(
    comm: MPI.Comm, path: Path, size: tuple[float, float], draw: Callable[["Figure"], object]
) -> None:
    """On rank 0, have `draw` fill a figure of `size` (inches) and save it. Collective."""

    def save() -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout="compressed")
        target = output_path(path, [f".{kind}" for kind in figure.canvas.get_supported_filetypes()])
        compressed = figure.get_layout_engine()
        draw(figure)
        # Trimming the margins takes a further layout, and only a compressed figure has any.
        is_trimmed = figure.get_layout_engine() is compressed
        figure.savefig(target, dpi=_DOTS_PER_INCH, bbox_inches="tight" if is_trimmed else None)

    with without_collection():
        on_root(comm, save)


def gather(snapshot: Snapshot) -> Snapshot:
    """The whole footprint in order of id on rank 0, and nothing on the others. Collective.

    A flowline keeps all its levels. In 3D only the base and the surface are kept.
    """
    comm = snapshot.comm
    levels = np.arange(len(snapshot.sigma)) if snapshot.points.shape[1] == 1 else np.array([0, -1])

    def collect(ids: IntArray, rows: np.ndarray) -> np.ndarray:
        parts = comm.gather((ids, rows)) or [(ids[:0], rows[:0])]
        all_ids, all_rows = (np.concatenate(part) for part in zip(*parts, strict=True))
        return all_rows[np.unique(all_ids, return_index=True)[1]]

    ids = snapshot.point_ids
    points, cells = collect(ids, snapshot.points), collect(snapshot.cell_ids, ids[snapshot.cells])
    return Snapshot(
        comm=MPI.COMM_SELF,
        points=points,
        point_ids=np.arange(len(points)),
        cells=cells,
        cell_ids=np.arange(len(cells)),
        sigma=snapshot.sigma[levels],
        elevation=collect(ids, snapshot.elevation[:, levels]),
        map_fields={
            name: replace(field, values=collect(ids, field.values))
            for name, field in snapshot.map_fields.items()
        },
        volume_fields={
            name: replace(field, values=collect(ids, field.values[:, levels]))
            for name, field in snapshot.volume_fields.items()
        },
        crs=snapshot.crs,
        date=snapshot.date,
    )


def map_size(whole: Snapshot, panels: int = 1) -> tuple[float, float]:
    """A figure size in inches for maps side by side."""
    width, height = np.ptp(whole.points, axis=0)
    scale = 6 / max(width, height)
    return panels * (max(scale * width, 2) + 2), max(scale * height, 2) + 1


def draw_field(axes: "Axes", whole: Snapshot, name: str) -> None:
    """A section on a flowline, and a map otherwise."""
    (draw_section if whole.points.shape[1] == 1 else draw_map)(axes, whole, name)


def draw_map(axes: "Axes", whole: Snapshot, name: str = "surface_speed") -> None:
    """A map in km, with its colour bar. A volume field is shown at the surface."""
    field = find_field(whole, name)
    values = field.values if field.values.ndim == 1 else field.values[:, -1]
    text = label(name if field.values.ndim == 1 else f"{name} at the surface", field.units)
    _shade(axes, whole.points / _KM, whole.cells, values, name, text)
    edges = np.sort(whole.cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    edges, uses = np.unique(edges, axis=0, return_counts=True)
    margin = np.pad(
        whole.points[edges[uses == 1]], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan
    )
    axes.plot(*margin.reshape(-1, 2).T / _KM, color="0.3", linewidth=0.5)
    axes.set(xlabel="x (km)", ylabel="y (km)", aspect="equal")
    axes.margins(0.02)


def draw_section(axes: "Axes", whole: Snapshot, name: str = "speed") -> None:
    """A flowline from the side, with x in km and elevation in m, and its colour bar."""
    field = find_field(whole, name)
    shape = whole.elevation.shape
    x = np.broadcast_to(whole.points / _KM, shape)
    values = np.broadcast_to(field.values.reshape(shape[0], -1), shape)
    left, right = (ends[:, None] * shape[1] + np.arange(shape[1] - 1) for ends in whole.cells.T)
    triangles = np.stack([left, right, right + 1, left, right + 1, left + 1], -1).reshape(-1, 3)
    points = np.column_stack([x.ravel(), whole.elevation.ravel()])
    _shade(axes, points, triangles, values.ravel(), name, label(name, field.units))
    order = np.argsort(x[:, 0])
    axes.plot(x[order, 0], whole.elevation[order][:, [0, -1]], color="0.2", linewidth=0.8)
    axes.set(xlabel="x (km)", ylabel="elevation (m)")
    axes.margins(x=0)


def draw_profile(axes: "Axes", whole: Snapshot, name: str = "surface_speed", **style: Any) -> None:
    """A map field along a flowline, with x in km. `style` goes to `Axes.plot`."""
    field = find_field(whole, name)
    order = np.argsort(whole.points[:, 0])
    axes.plot(whole.points[order, 0] / _KM, field.values[order], **style)
    axes.set(xlabel="x (km)", ylabel=label(name, field.units))
    axes.grid(alpha=0.3)


def draw_series(axes: "Axes", rows: Sequence[Mapping[str, float]], name: str, text: str) -> None:
    """A column of a time series against its first column, the time."""
    clock = next(iter(rows[0]))
    axes.plot([row[clock] for row in rows], [row[name] for row in rows])
    axes.set(xlabel=f"time ({clock.removeprefix('time_')})", ylabel=text)
    axes.grid(alpha=0.3)


def _shade(
    axes: "Axes", points: FloatArray, triangles: IntArray, values: FloatArray, name: str, text: str
) -> None:
    """Blended vertex colours are fast, but stray from the colour bar unless triangles are small."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.tri import Triangulation

    scale = colour_scale(name, values)
    norm = (LogNorm if scale.logarithmic else Normalize)(scale.low, scale.high)
    levels = np.asarray(norm.inverse(np.linspace(0, 1, 65)))
    known = np.isfinite(values[triangles]).all(axis=1)
    mesh = Triangulation(points[:, 0], points[:, 1], triangles, mask=~known)
    inside = np.clip(values, *(levels[[0, -1]] + 1e-6 * np.diff(levels)[[0, -1]] * [1, -1]))
    if known.sum() > _MOST_CONTOURED_TRIANGLES:
        axes.tripcolor(
            mesh, inside, shading="gouraud", norm=norm, cmap=scale.colour_map, rasterized=True
        )
    elif known.any():
        axes.tricontourf(mesh, inside, levels=levels, norm=norm, cmap=scale.colour_map)
    axes.use_sticky_edges = False
    extend = "min" if np.any(values < scale.low) else "neither"
    axes.figure.colorbar(ScalarMappable(norm, scale.colour_map), ax=axes, label=text, extend=extend)
