"""A run in a window, a notebook, a picture or an animation."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import FloatArray, InputError
from cryofem.experiments.framework.figures import find_field
from cryofem.files.writing import States, output_path
from cryofem.viewer.scene import Choice, Scene
from cryofem.viewer.screen import has_screen, in_notebook, require_rendering

_PICTURES = ".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff"
_ANIMATIONS = ".gif", ".webp"
_MILLISECONDS_A_FRAME = 200


def view(
    source: Path | str,
    *,
    field: str | None = None,
    time: float | None = None,
    exaggeration: float | None = None,
    section: ArrayLike | None = None,
    probe: ArrayLike | None = None,
    screenshot: Path | str | None = None,
    animation: Path | str | None = None,
) -> None:
    """Show a run in 3D: in a window, or below a notebook's cell. Only rank 0 does anything.

    Args:
        source: An output folder, or a file from `save_fields`.
        field: By default the speed.
        time: In yr, or for sea ice in s. The nearest saved state is shown; by default the last.
        exaggeration: Stretches the vertical; by default, until the relief is plain to see.
        section: Two map points in m. The ice is cut along their line, and seen from its right.
        probe: A map point in m, whose column is drawn as a profile.
        screenshot: Saves the picture, without a window.
        animation: Saves all the states as a GIF or WebP, without a window.
    """
    if MPI.COMM_WORLD.rank != 0:
        return
    states = States(source)
    number = len(states) - 1 if time is None else states.nearest(time)
    snapshot = states[number]
    names = [*snapshot.volume_fields, *snapshot.map_fields]
    field = field or ("speed" if "speed" in names else names[0])
    find_field(snapshot, field)
    if exaggeration is not None and not 0 < exaggeration < math.inf:
        raise InputError(f"exaggeration must be a positive number, not {exaggeration}")
    dimension = snapshot.points.shape[1]
    if section is not None and dimension == 1:
        raise InputError("section: a flowline is one already")
    line, point = _points("section", section, (2, 2)), _points("probe", probe, (dimension,))
    choice = Choice(field, number, exaggeration, line, point)
    if screenshot is not None or animation is not None:
        if animation is not None and len(states) == 1:
            raise InputError(f"animation: {source} has one state; see the setting time.frames")
        _save(states, choice, _target(screenshot, _PICTURES), _target(animation, _ANIMATIONS))
    elif in_notebook():
        with _off_screen(states, choice) as scene:
            scene.plotter.show()
    elif has_screen():
        from cryofem.viewer.controls import add_controls

        scene = Scene(states, choice, off_screen=False)
        add_controls(scene, names)
        scene.plotter.show(title=f"cryofem: {source}")
    else:
        raise InputError("there is no screen to open a window on; use --screenshot FILE.png")


def _points(name: str, given: ArrayLike | None, shape: tuple[int, ...]) -> FloatArray | None:
    if given is None:
        return None
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.size != math.prod(shape) or not np.isfinite(values).all():
        raise InputError(f"{name} needs {math.prod(shape)} finite coordinates, not {given}")
    return values.reshape(shape)


def _target(given: Path | str | None, suffixes: Sequence[str]) -> Path | None:
    return None if given is None else output_path(given, suffixes)


@contextmanager
def _off_screen(states: States, choice: Choice) -> Iterator[Scene]:
    require_rendering()
    import pyvista

    with pyvista.vtk_verbosity("error"):  # VTK warns that it finds no screen
        yield Scene(states, choice, off_screen=True)


def _save(states: States, choice: Choice, picture: Path | None, animation: Path | None) -> None:
    from PIL import Image

    def grab(number: int) -> Image.Image:
        scene.show(state=number)
        return Image.fromarray(scene.plotter.screenshot())

    with _off_screen(states, choice) as scene, closing(scene.plotter):
        try:
            if picture is not None:
                grab(choice.state).save(picture)
            if animation is not None:
                first, *rest = map(grab, range(len(states)))
                first.save(
                    animation,
                    save_all=True,
                    append_images=rest,
                    duration=_MILLISECONDS_A_FRAME,
                    loop=0,
                )
        except OSError as error:
            raise InputError(
                f"{error.filename or animation or picture}: cannot write it: {error.strerror}"
            ) from None
