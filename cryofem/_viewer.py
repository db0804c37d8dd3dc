"""The 3D view of a finished run."""

import ctypes
import math
import os
import sys
from ctypes.util import find_library
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI
import numpy as np

from cryofem.experiments._colours import colour_scale, find_field, label
from cryofem.files._ugrid import read_ugrid
from cryofem.files._vtk import vtk_cells, vtk_points
from cryofem.meshes._errors import InputError
from cryofem.meshes._snapshot import Snapshot

_WINDOW = (1200, 800)  # pixels
_BUTTON = 20  # pixels
_FILL = 0.7  # the share of the window that the ice takes, clear of the controls
_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff")
_HEIGHT_TO_WIDTH = {1: 0.35, 2: 0.12}  # on the screen, by dimension of the footprint


def view(
    directory: Path,
    *,
    field: str | None = None,
    screenshot: Path | None = None,
    exaggeration: float | None = None,
) -> None:
    """Show the run in `directory` in a window, or save the picture to `screenshot` without one.

    `field` is the speed unless given, and `exaggeration` stretches the vertical; by default, until
    the relief is plain to see. Not collective: under MPI, ranks other than 0 return at once.
    """
    if MPI.COMM_WORLD.rank != 0:
        return
    directory = Path(directory)
    if not (directory / "fields.nc").is_file():
        cause = "it has no fields.nc" if directory.is_dir() else "no such folder"
        raise InputError(f"{directory}: {cause}; give the output folder of a finished run")
    snapshot = read_ugrid(directory / "fields.nc")
    names = [*snapshot.volume_fields, *snapshot.map_fields]
    field = field or ("speed" if "speed" in names else names[0])
    find_field(snapshot, field)
    if exaggeration is not None and not 0 < exaggeration < math.inf:
        raise InputError(f"exaggeration must be a positive number, not {exaggeration}")
    if screenshot is not None:
        _save(snapshot, field, exaggeration, Path(screenshot))
    elif _has_screen():
        scene = Scene(snapshot, field, exaggeration, off_screen=False)
        scene.add_controls(names)
        scene.plotter.show(title=f"cryofem: {directory}")
    else:
        raise InputError("there is no screen to open a window on; use --screenshot FILE.png")


class Scene:
    """The outside of the ice, coloured by one field at a time."""

    def __init__(
        self, snapshot: Snapshot, field: str, exaggeration: float | None, *, off_screen: bool
    ) -> None:
        import pyvista

        self._snapshot = snapshot
        points = vtk_points(snapshot)
        self._extent = np.ptp(points, axis=0)
        # Graphics cards work in single precision, which map coordinates would use up.
        points -= (points.min(axis=0) + points.max(axis=0)) / 2
        cell_type, corners = vtk_cells(snapshot)
        grid = pyvista.UnstructuredGrid({cell_type: corners}, points)
        grid.point_data["point"] = np.arange(len(points))
        self.skin = grid.extract_surface(algorithm=None)
        self._heights = self.skin.points[:, 2].copy()
        self._is_flowline = snapshot.points.shape[1] == 1

        self.plotter = pyvista.Plotter(off_screen=off_screen, window_size=list(_WINDOW))
        self.plotter.set_background("white")
        self.stretch(exaggeration or self._natural_exaggeration())
        self.colour_by(field)
        self._aim_camera()

    def colour_by(self, name: str) -> None:
        """Show another field."""
        field = find_field(self._snapshot, name)
        shape = self._snapshot.elevation.shape
        values = np.broadcast_to(field.values.reshape(shape[0], -1), shape).ravel()
        values = values[self.skin.point_data["point"]]
        scale = colour_scale(name, values)
        self.field = name
        self.skin.point_data["shown"] = np.clip(values, scale.low, scale.high)
        for title in list(self.plotter.scalar_bars.keys()):
            self.plotter.remove_scalar_bar(title, render=False)
        bar = {
            "title": label(name, field.units),
            "fmt": "%.4g" if 1e3 <= scale.high < 1e4 else "%.3g",
            "color": "black",
            "n_labels": 4,
        }
        bar_layout = {"position_x": 0.25, "position_y": 0.03, "width": 0.6, "height": 0.09}
        self.plotter.add_mesh(
            self.skin,
            name="ice",
            scalars="shown",
            cmap=scale.colour_map,
            clim=(scale.low, scale.high),
            log_scale=scale.logarithmic,
            lighting=not self._is_flowline,
            ambient=0.3,
            diffuse=0.75,
            reset_camera=False,
            scalar_bar_args=bar | bar_layout | {"title_font_size": 20, "label_font_size": 16},
        )
        self.plotter.scalar_bar.SetVerticalTitleSeparation(8)

    def stretch(self, exaggeration: float) -> None:
        """Multiply heights by `exaggeration`."""
        self.exaggeration = exaggeration
        self.skin.points[:, 2] = exaggeration * self._heights
        length, width, height = self._extent
        across = f"{length / 1e3:.4g}" + ("" if self._is_flowline else f" x {width / 1e3:.4g}")
        caption = f"{across} km, {height:.0f} m high; vertical exaggeration {exaggeration:.4g}"
        self.plotter.add_text(
            caption, position="upper_right", font_size=9, color="black", name="caption"
        )
        self.plotter.renderer.ResetCameraClippingRange()

    def add_controls(self, names: list[str]) -> None:
        """A button for each field, and a slider for the exaggeration."""
        for row, name in enumerate(reversed(names)):
            height = 150 + 1.5 * _BUTTON * row
            self.plotter.add_text(
                name.replace("_", " "), position=(20 + _BUTTON, height), font_size=9, color="black"
            )
            self.plotter.add_radio_button_widget(
                partial(self.colour_by, name),
                "fields",
                value=name == self.field,
                position=(12, height),
                size=_BUTTON,
                border_size=3,
            )
        self.plotter.add_slider_widget(
            lambda value: self.stretch(float(f"{value:.3g}")),
            (min(1, self.exaggeration), max(10, 4 * self.exaggeration)),
            value=self.exaggeration,
            title="vertical exaggeration",
            pointa=(0.03, 0.93),
            pointb=(0.3, 0.93),
            color="black",
            fmt="%.0f",
            title_height=0.02,
            slider_width=0.02,
            tube_width=0.005,
            interaction_event="always",
        )

    def _natural_exaggeration(self) -> float:
        wanted = _HEIGHT_TO_WIDTH[self._snapshot.points.shape[1]] * self._extent[:2].max()
        return max(1.0, float(f"{wanted / self._extent[2]:.1g}")) if self._extent[2] > 0 else 1.0

    def _aim_camera(self) -> None:
        plotter = self.plotter
        plotter.add_axes(color="black", viewport=(0, 0, 0.14, 0.18))
        plotter.enable_parallel_projection()
        if self._is_flowline:
            plotter.view_xz()
            plotter.enable_image_style()
        else:
            plotter.view_vector((0.25, -1, 1.1), viewup=(0, 0, 1))
        camera = plotter.camera
        right = np.cross(camera.direction, camera.up)
        right /= np.linalg.norm(right)
        screen_axes = np.array([right, np.cross(right, camera.direction)])
        seen = (self.skin.points - camera.focal_point) @ screen_axes.T
        shift = (seen.min(axis=0) + seen.max(axis=0)) / 2 @ screen_axes
        camera.position, camera.focal_point = camera.position + shift, camera.focal_point + shift
        camera.parallel_scale = np.max(np.ptp(seen, axis=0) / _WINDOW) * _WINDOW[1] / 2 / _FILL


def _save(snapshot: Snapshot, field: str, exaggeration: float | None, path: Path) -> None:
    if path.suffix not in _PICTURE_SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(_PICTURE_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if not (_has_screen() or find_library("EGL") or find_library("OSMesa")):
        raise InputError("drawing without a screen needs EGL or OSMesa: see docs/install.md")
    import pyvista

    with pyvista.vtk_verbosity("error"):  # VTK warns that it finds no screen
        plotter = Scene(snapshot, field, exaggeration, off_screen=True).plotter
        try:
            plotter.screenshot(path)
        except OSError as error:
            raise InputError(f"{path}: cannot write the picture: {error.strerror}") from None
        finally:
            plotter.close()


def _has_screen() -> bool:
    """Whether a window can open. On Linux VTK needs X11, and DISPLAY may name a dead server."""
    if sys.platform != "linux":
        return True
    if not os.environ.get("DISPLAY"):
        return False
    try:
        x11: Any = ctypes.CDLL("libX11.so.6")
    except OSError:
        return False
    x11.XOpenDisplay.restype = ctypes.c_void_p
    display = x11.XOpenDisplay(None)
    if display:
        x11.XCloseDisplay(ctypes.c_void_p(display))
    return bool(display)
