import numpy as np
import pytest
from matplotlib.image import imread

from cryofem import InputError
from cryofem._viewer import Scene, view
from cryofem.files._ugrid import write_ugrid
from support.snapshots import wedge_of_ice


@pytest.mark.parametrize(("dimension", "ranks"), [(1, 1), (2, 2)])
def test_a_screenshot_needs_no_screen(run_cli, tmp_path, dimension, ranks):
    write_ugrid(tmp_path / "fields.nc", wedge_of_ice(dimension))
    result = run_cli("view", ".", "--screenshot", "ice.png", ranks=ranks, env={"DISPLAY": None})
    assert (result.returncode, result.stderr) == (0, "")
    is_coloured = np.ptp(imread(tmp_path / "ice.png")[:650, :, :3], axis=2) > 0.1
    assert is_coloured.mean() > 0.05
    assert not is_coloured[:, [0, -1]].any()


def test_the_controls_change_the_field_and_the_height():
    scene = Scene(wedge_of_ice(2), "speed", 1.0, off_screen=True)
    try:
        scene.add_controls(["speed", "thickness"])
        widgets = getattr(scene.plotter, "widgets", scene.plotter)
        button, slider = widgets.radio_button_widget_dict["fields"][0], widgets.slider_widgets[0]
        button.GetRepresentation().SetState(1)
        button.InvokeEvent("StateChangedEvent")
        assert list(scene.plotter.scalar_bars.keys()) == ["thickness (m)"]
        np.testing.assert_allclose(scene.skin["shown"], 200 + scene.skin.points[:, 0] / 40)
        height = np.ptp(scene.skin.points[:, 2])
        slider.GetRepresentation().SetValue(7)
        slider.InvokeEvent("InteractionEvent")
        assert np.ptp(scene.skin.points[:, 2]) == pytest.approx(7 * height)
    finally:
        scene.plotter.close()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no screen .* --screenshot"),
        ({"field": "sped"}, "no field 'sped'; choose from: thickness, .*speed"),
        ({"exaggeration": 0}, "exaggeration must be a positive"),
        ({"screenshot": "ice.doc"}, "must end in"),
        ({"screenshot": "absent/ice.png"}, "there is no folder"),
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
