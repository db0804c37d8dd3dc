"""The ice as PyVista draws it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cryofem.base import FloatArray, InputError, Snapshot
from cryofem.experiments.framework.figures import ColourScale, colour_scale, find_field, label
from cryofem.files.writing import States, vtk_cells, vtk_points
from cryofem.meshes.columns import Probe, dense_profile
from cryofem.viewer.profile import profile_chart

_WINDOW = (1200, 800)  # pixels
_FILL = 0.66  # the share of the window that the ice takes, clear of the controls
_HEIGHT_TO_WIDTH = {1: 0.35, 2: 0.12}  # on the screen, by dimension of the footprint
# The map field, its value on the line, and the colour.
LINES = {
    "grounding line": ("bed_load", 0.0, "#00c8ff"),
    "coupling interface": ("stokes", 0.999, "#00b400"),
}


@dataclass(frozen=True)
class Choice:
    """What is shown. `section` is two map points, and `probe` one."""

    field: str
    state: int
    exaggeration: float | None = None
    section: FloatArray | None = None
    probe: FloatArray | None = None


class Scene:
    """The outside of the ice, coloured by one field on a scale that holds for all times.

    Attributes:
        skin: That outside.
        centre: Subtracted from all coordinates, since graphics cards work in single precision.
    """

    def __init__(self, states: States, choice: Choice, *, off_screen: bool) -> None:
        import pyvista

        self.states, self.choice = states, choice
        snapshot = states[choice.state]
        points = np.vstack([vtk_points(state) for state in (states[0], states[-1], snapshot)])
        self.extent = np.ptp(points, axis=0)
        self.centre = points.min(axis=0) + self.extent / 2
        self.is_flowline = snapshot.points.shape[1] == 1
        if choice.section is not None:
            sides = (snapshot.points - choice.section[0]) @ _to_the_right(choice.section)[:2]
            if not sides.min() < 0 <= sides.max():
                raise InputError("section: its two points do not give a line through the ice")
            points = points[np.resize(sides.repeat(len(snapshot.sigma)), len(points)) <= 0]
        if choice.probe is not None:
            self._probe.at_levels(snapshot.elevation, choice.probe)
        self._scales: dict[str, ColourScale] = {}
        self._chart: Any = None
        self.plotter = pyvista.Plotter(off_screen=off_screen, window_size=list(_WINDOW))
        self.plotter.set_background("white")
        self.show(exaggeration=choice.exaggeration or self._natural_exaggeration())
        self._aim_camera(self._placed(points))

    def show(self, **changes: Any) -> None:
        """Draw again, with these parts of the choice changed."""
        self.choice = choice = replace(self.choice, **changes)
        snapshot = self.states[choice.state]
        self.plotter.suppress_rendering = True
        self._draw_ice(snapshot)
        self._draw_bed(snapshot)
        self._draw_lines()
        self._draw_probe(snapshot)
        self._write_caption(snapshot)
        self.plotter.suppress_rendering = False
        self.plotter.renderer.ResetCameraClippingRange()
        self.plotter.render()

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self.states[self.choice.state])

    def _placed(self, points: FloatArray) -> FloatArray:
        return np.asarray((points - self.centre) * [1, 1, self.choice.exaggeration or 1])

    def _grid(self, snapshot: Snapshot) -> Any:
        import pyvista

        cell_type, corners = vtk_cells(snapshot)
        return pyvista.UnstructuredGrid({cell_type: corners}, self._placed(vtk_points(snapshot)))

    def _outside(self, grid: Any) -> Any:
        if (section := self.choice.section) is not None and grid.n_cells:
            grid = grid.clip(
                normal=_to_the_right(section), origin=(*(section[0] - self.centre[:2]), 0)
            )
        return grid.extract_surface(algorithm=None)

    def _add(self, name: str, surface: Any, **style: Any) -> None:
        self.plotter.remove_actor(name, render=False)
        if surface is not None and surface.n_cells:
            light = {"lighting": not self.is_flowline, "ambient": 0.3, "diffuse": 0.75}
            self.plotter.add_mesh(surface, name=name, reset_camera=False, **light | style)

    def _draw_ice(self, snapshot: Snapshot) -> None:
        name, grid = self.choice.field, self._grid(snapshot)
        if name not in self._scales:
            states = (self.states[number] for number in range(len(self.states)))
            values = [find_field(state, name).values.ravel().astype("f4") for state in states]
            self._scales[name] = colour_scale(name, np.concatenate(values))
        scale = self._scales[name]
        grid["shown"] = np.clip(_in_columns(snapshot, name).ravel(), scale.low, scale.high)
        for field in {field for field, _, _ in LINES.values()} & set(snapshot.map_fields):
            grid[field] = _in_columns(snapshot, field).ravel()
        if "thickness" in snapshot.map_fields:
            has_ice = (snapshot.map_fields["thickness"].values[snapshot.cells] > 0).any(axis=1)
            has_ice = has_ice.repeat(len(snapshot.sigma) - 1)
            bare = None if has_ice.all() else self._outside(grid.extract_cells(~has_ice))
            self._add("bare", bare, color="#cfc6b8")
            grid = grid if bare is None else grid.extract_cells(has_ice)
        self.skin = self._outside(grid)
        for title in list(self.plotter.scalar_bars.keys()):
            self.plotter.remove_scalar_bar(title, render=False)
        bar = {
            "title": label(name, find_field(snapshot, name).units),
            "fmt": "%.4g" if 1e2 <= scale.high < 1e4 else "%.3g",
            "color": "black",
            "n_labels": 4,
            "title_font_size": 20,
            "label_font_size": 16,
            "position_x": 0.25,
            "position_y": 0.03,
            "width": 0.6,
            "height": 0.09,
        }
        colours = {"cmap": scale.colour_map, "clim": (scale.low, scale.high)}
        self._add(
            "ice",
            self.skin,
            scalars="shown",
            log_scale=scale.logarithmic,
            scalar_bar_args=bar,
            **colours,
        )
        if self.skin.n_cells:
            self.plotter.scalar_bar.SetVerticalTitleSeparation(8)

    def _draw_bed(self, snapshot: Snapshot) -> None:
        """A thin sheet under ice that may float."""
        if "bed" in snapshot.map_fields:
            elevation = snapshot.map_fields["bed"].values[:, None] - self.extent[2] * np.array(
                [0.02, 0.002]
            )
            sheet = replace(snapshot, sigma=np.array([0.0, 1.0]), elevation=elevation)
            self._add("bed", self._outside(self._grid(sheet)), color="#a08c6e")

    def _draw_lines(self) -> None:
        drawn = 0
        for name, (field, level, colour) in LINES.items():
            line = (
                self.skin.contour([level], scalars=field) if field in self.skin.point_data else None
            )
            if line is not None and line.n_cells and not self.is_flowline:
                line.points[:, 2] += 0.003 * self.extent[:2].max()  # clear of the surface
            self._add(name, line, color=colour, line_width=4, lighting=False)
            self.plotter.remove_actor(f"{name} key", render=False)
            if line is not None and line.n_cells:
                drawn += 1
                place = _WINDOW[0] - 200, _WINDOW[1] - 40 - 24 * drawn
                self.plotter.add_text(
                    name, position=place, font_size=10, color=colour, name=f"{name} key"
                )

    def _draw_probe(self, snapshot: Snapshot) -> None:
        import pyvista

        if self._chart is not None:
            self.plotter.remove_chart(self._chart)
            self._chart = None
        if (point := self.choice.probe) is None:
            self._add("probe", None)
            return
        name = self.choice.field
        values, units = _in_columns(snapshot, name), find_field(snapshot, name).units
        levels = self._probe.column(snapshot, values, point)
        profile = dense_profile(snapshot, levels)
        self._chart = profile_chart(profile, levels, label(name, units), point)
        self.plotter.add_chart(self._chart)
        heights = levels[0][0], levels[0][-1] + 0.15 * self.extent[2]
        ends = np.array([[*np.resize([*point, 0], 2), height] for height in heights])
        self._add("probe", pyvista.Line(*self._placed(ends)), color="red", line_width=3)

    def _write_caption(self, snapshot: Snapshot) -> None:
        length, width, height = self.extent
        across = f"{length / 1e3:.4g}" + ("" if self.is_flowline else f" x {width / 1e3:.4g}")
        when = "" if snapshot.time is None else "at {:.6g} {}; ".format(*snapshot.time)
        stretch = f"vertical exaggeration {self.choice.exaggeration:.4g}"
        caption = f"{when}{across} km, {height:.0f} m high; {stretch}"
        self.plotter.add_text(
            caption, position="upper_right", font_size=9, color="black", name="caption"
        )

    def _natural_exaggeration(self) -> float:
        wanted = _HEIGHT_TO_WIDTH[2 - self.is_flowline] * self.extent[:2].max()
        return max(1.0, float(f"{wanted / self.extent[2]:.1g}")) if self.extent[2] > 0 else 1.0

    def _aim_camera(self, points: FloatArray) -> None:
        plotter, section = self.plotter, self.choice.section
        plotter.add_axes(color="black", viewport=(0, 0, 0.14, 0.18))
        plotter.enable_parallel_projection()
        if self.is_flowline:
            plotter.view_xz()
            plotter.enable_image_style()
        elif section is None:
            plotter.view_vector((0.25, -1, 1.1), viewup=(0, 0, 1))
        else:
            plotter.view_vector(_to_the_right(section) + np.array([0, 0, 0.4]), viewup=(0, 0, 1))
        camera = plotter.camera
        right = np.cross(camera.direction, camera.up)
        right /= np.linalg.norm(right)
        screen_axes = np.array([right, np.cross(right, camera.direction)])
        seen = (points - camera.focal_point) @ screen_axes.T
        chart = 0.0 if self.choice.probe is None else 0.14  # of the width, left free
        width = np.max(np.ptp(seen, axis=0) / _WINDOW / [_FILL - chart, _FILL]) * _WINDOW[0]
        shift = (
            (seen.min(axis=0) + seen.max(axis=0)) / 2 + [0.45 * chart * width, 0]
        ) @ screen_axes
        camera.position, camera.focal_point = camera.position + shift, camera.focal_point + shift
        camera.parallel_scale = width * _WINDOW[1] / _WINDOW[0] / 2


def _in_columns(snapshot: Snapshot, name: str) -> FloatArray:
    shape = snapshot.elevation.shape
    return np.broadcast_to(find_field(snapshot, name).values.reshape(shape[0], -1), shape)


def _to_the_right(section: FloatArray) -> FloatArray:
    dx, dy = section[1] - section[0]
    return np.asarray(np.array([dy, -dx, 0]) / (np.hypot(dx, dy) or 1))
