import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from PIL import Image, ImageGrab

import support
from cryofem import InputError, view
from cryofem.base.snapshot import Field
from cryofem.files.writing.results import States
from cryofem.files.writing.ugrid import write_ugrid
from cryofem.viewer.controls import add_controls
from cryofem.viewer.scene import Choice, Scene
from support.snapshots import wedge_of_ice


@pytest.fixture
def growing(tmp_path):
    """A run whose ice is 1, 2 and 3 times as thick at 1, 2 and 3 yr, and grounded to x = 3 km."""
    (tmp_path / "frames").mkdir()
    wedge = wedge_of_ice(2)
    base, x = wedge.elevation[:, :1], wedge.points[:, 0]
    for year, name in ((1, "frames/1.nc"), (2, "frames/2.nc"), (3, "fields.nc")):
        maps = {
            "thickness": Field(year * (100 + x / 40), "m", "ice thickness"),
            "bed_load": Field(3e3 - x, "m", "load"),
            "stokes": Field(1.0 * (x <= 5e3), "1", "Stokes"),
        }
        elevation = base + year * (wedge.elevation - base)
        state = replace(wedge, elevation=elevation, map_fields=maps, time=(year, "yr"))
        write_ugrid(tmp_path / name, state)
    return tmp_path


@pytest.fixture
def scene(growing):
    made = Scene(States(growing), Choice("speed", 2, 1.0), off_screen=True)
    add_controls(made, ["speed", "thickness"])
    yield made
    made.plotter.close()


def slide(scene, number, value):
    slider = getattr(scene.plotter, "widgets", scene.plotter).slider_widgets[number]
    slider.GetRepresentation().SetValue(value)
    slider.InvokeEvent("EndInteractionEvent")


@pytest.mark.parametrize(("dimension", "ranks"), [(1, 1), (2, 2)])
def test_a_screenshot_needs_no_screen(run_cli, tmp_path, dimension, ranks):
    write_ugrid(tmp_path / "fields.nc", wedge_of_ice(dimension))
    result = run_cli("view", ".", "--screenshot", "ice.png", ranks=ranks, env={"DISPLAY": None})
    assert (result.returncode, result.stderr) == (0, "")
    is_coloured = np.ptp(imread(tmp_path / "ice.png")[:650, :, :3], axis=2) > 0.1
    assert is_coloured.mean() > 0.05
    assert not is_coloured[:, [0, -1]].any()


def test_an_animation_has_every_state(run_cli, growing):
    options = "--section", "-1km", "1km", "9km", "2000", "--probe", "4km", "3km"
    result = run_cli("view", ".", "--animation", "ice.gif", *options, env={"DISPLAY": None})
    assert (result.returncode, result.stderr) == (0, "")
    with Image.open(growing / "ice.gif") as film:
        assert film.n_frames == 3


def test_the_controls_change_field_height_time_and_section(scene):
    widgets = getattr(scene.plotter, "widgets", scene.plotter)
    button = widgets.radio_button_widget_dict["fields"][0]
    button.GetRepresentation().SetState(1)
    button.InvokeEvent("StateChangedEvent")
    assert list(scene.plotter.scalar_bars.keys()) == ["thickness (m)"]
    height = np.ptp(scene.skin.points[:, 2])
    slide(scene, 0, 7)
    assert np.ptp(scene.skin.points[:, 2]) == pytest.approx(7 * height)
    slide(scene, 1, 1.8)
    slide(scene, 2, 30)
    x, y, _ = (scene.skin.points + scene.centre).T
    assert scene.skin["shown"] == pytest.approx(2 * (100 + x / 40))
    assert (y.min(), y.max()) == pytest.approx((1200, 4000))
    assert scene.plotter.actors["ice"].mapper.scalar_range == (100, 900)


def test_the_grounding_line_and_the_interface_are_drawn_where_they_lie(scene):
    for name, place in (("grounding line", 3e3), ("coupling interface", 5e3)):
        x = scene.plotter.actors[name].mapper.dataset.points[:, 0] + scene.centre[0]
        assert x == pytest.approx(place, abs=2)


def test_the_real_window_follows_the_pointer_and_the_keys(growing):
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("a window needs Xvfb and xdotool")
    server = ["Xvfb", "-displayfd", "1", "-screen", "0", "1200x800x24", "-noreset"]
    with subprocess.Popen(server, stdout=subprocess.PIPE, text=True) as screen:
        display = f":{screen.stdout.readline().strip()}"
        environment = {**os.environ, "DISPLAY": display}
        command = support.python_command("-m", "cryofem", "view", growing)
        window = subprocess.Popen(command, env=environment)

        def press(*actions):
            subprocess.run(["xdotool", *actions], env=environment, check=True)

        def wait_for(colour, *actions):
            for _ in range(120):
                press("sleep", "0.5", *actions)
                pixels = np.array(ImageGrab.grab(xdisplay=display))
                if np.all(np.abs(pixels - np.array(colour)) < 16, axis=2).sum() > 100:
                    return
            pytest.fail(f"the colour {colour} never came")

        try:
            wait_for((0, 200, 255))  # the grounding line
            wait_for(
                (255, 0, 0), "mousemove", "600", "400", "sleep", "0.2", "key", "c"
            )  # the probe
            press("key", "q")
            assert window.wait(60) == 0
        finally:
            window.kill()
            screen.terminate()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no screen .* --screenshot"),
        ({"field": "sped"}, "no field 'sped'; choose from: thickness, .*speed"),
        ({"exaggeration": 0}, "exaggeration must be a positive"),
        ({"screenshot": "ice.doc"}, "must end in"),
        ({"screenshot": "absent/ice.png"}, "there is no folder"),
        ({"time": 3}, "a single state"),
        ({"animation": "ice.gif"}, "has one state"),
        ({"probe": [1.0]}, "probe needs 2"),
        ({"probe": [-1, 0], "screenshot": "ice.png"}, "probe: .* outside"),
        ({"section": [0, -5, 1, -5], "screenshot": "ice.png"}, "through the ice"),
    ],
)
def test_bad_requests_are_refused(tmp_path, monkeypatch, options, message):
    monkeypatch.delenv("DISPLAY", raising=False)
    write_ugrid(tmp_path / "fields.nc", wedge_of_ice(2))
    with pytest.raises(InputError, match=message):
        view(tmp_path, **options)


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"it has no fields\.nc"):
        view(tmp_path)
    (tmp_path / "fields.nc").write_text("text")
    with pytest.raises(InputError, match=r"fields\.nc: not a NetCDF file"):
        view(tmp_path)
