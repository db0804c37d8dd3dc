"""The window's buttons, sliders and probe."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.viewer.scene import Scene

_BUTTON = 18  # pixels


def add_controls(scene: Scene, names: Sequence[str]) -> None:
    """A button for each field; sliders for the height, the time and the section; and the probe."""
    plotter, choice = scene.plotter, scene.choice
    for row, name in enumerate(reversed(names)):
        height = 150 + 1.35 * _BUTTON * row
        plotter.add_text(
            name.replace("_", " "), position=(20 + _BUTTON, height), font_size=9, color="black"
        )
        plotter.add_radio_button_widget(
            partial(scene.show, field=name),
            "fields",
            value=name == choice.field,
            position=(12, height),
            size=_BUTTON,
            border_size=3,
        )
    stretch = choice.exaggeration or 1.0
    heights = min(1, stretch), max(10, 4 * stretch)
    sliders = _Sliders(scene)
    sliders.add(
        "exaggeration", heights, stretch, lambda v: scene.show(exaggeration=float(f"{v:.3g}"))
    )
    if len(scene.states) > 1:
        times = scene.states.times
        span, now = (times[0], times[-1]), times[choice.state]
        sliders.add("time", span, now, lambda v: scene.show(state=scene.states.nearest(v)))
    if not scene.is_flowline:
        _add_section(scene, sliders)
    _add_probe(scene)


class _Sliders:
    """Side by side along the top."""

    def __init__(self, scene: Scene) -> None:
        self._plotter, self._left = scene.plotter, 0.02

    def add(
        self, title: str, span: tuple[float, float], value: float, act: Callable[[float], None]
    ) -> None:
        is_ready = False  # PyVista calls back once as it adds a slider
        self._plotter.add_slider_widget(
            lambda chosen: act(chosen) if is_ready else None,
            span,
            value=value,
            title=title,
            pointa=(self._left, 0.91),
            pointb=(self._left + 0.22, 0.91),
            color="black",
            fmt="%.0f",
            title_height=0.02,
            slider_width=0.02,
            tube_width=0.005,
            interaction_event="end",
        )
        is_ready, self._left = True, self._left + 0.27


def _add_section(scene: Scene, sliders: _Sliders) -> None:
    """It moves the given line, or else one along x, to its left."""
    points, given = scene.states[scene.choice.state].points, scene.choice.section
    line = np.array([[0.0, 0.0], [1.0, 0.0]]) if given is None else given
    dx, dy = line[1] - line[0]
    left = np.array([-dy, dx]) / np.hypot(dx, dy)
    distances = (points - line[0]) @ left
    nearest, depth = distances.min(), np.ptp(distances)

    def cut(percent: float) -> None:
        scene.show(section=line + (nearest + depth * percent / 100) * left if percent else None)

    sliders.add("section (%)", (0, 99), 0 if given is None else -100 * nearest / depth, cut)


def _add_probe(scene: Scene) -> None:
    from vtkmodules.vtkRenderingCore import vtkCellPicker

    plotter, picker = scene.plotter, vtkCellPicker()

    def probe() -> None:
        former, point = scene.choice.probe, None
        if picker.Pick(*plotter.iren.get_event_position(), 0, plotter.renderer):
            place: FloatArray = picker.GetPickPosition() + scene.centre
            point = place[: 2 - scene.is_flowline]
        try:
            scene.show(probe=point)
        except InputError:  # a point on the very margin
            scene.show(probe=former)

    plotter.add_key_event("c", probe)
    hint = "c: the column under the pointer"
    plotter.add_text(hint, position="lower_right", font_size=7, color="gray")
