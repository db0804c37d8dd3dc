from mpi4py import MPI
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imread

from cryofem import InputError
from cryofem.experiments.framework.figures.colours import colour_scale
from cryofem.experiments.framework.figures.drawing import draw_field, gather, plot_snapshot
from support.snapshots import wedge_of_ice


@pytest.mark.mpi
@pytest.mark.parametrize(("dimension", "field"), [(1, "surface_speed"), (2, "velocity")])
def test_the_picture_does_not_depend_on_the_ranks(shared_tmp_path, dimension, field):
    alone, together = (shared_tmp_path / f"{name}.png" for name in (MPI.COMM_WORLD.rank, "all"))
    plot_snapshot(wedge_of_ice(dimension, MPI.COMM_SELF), alone, field=field)
    plot_snapshot(wedge_of_ice(dimension, idle_rank=0), together, field=field)
    np.testing.assert_array_equal(imread(alone), imread(together))


@pytest.mark.parametrize(("dimension", "place"), [(1, (6, 330)), (2, (6, 1.5))])
def test_colours_agree_with_the_colour_bar(dimension, place):
    figure = Figure()
    axes = figure.subplots()
    draw_field(axes, gather(wedge_of_ice(dimension)), "thickness")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255
    bar = figure.axes[1]
    on_ice, on_bar = axes.transData.transform(place), bar.transData.transform((0.5, 250))
    colours = [pixels[int(y), int(x)] for x, y in (on_ice, on_bar)]
    np.testing.assert_allclose(*colours, atol=0.03)
    assert bar.get_ylabel() == "thickness (m)"


def test_only_speeds_that_span_decades_get_a_logarithmic_scale():
    decades = np.append(0, np.logspace(-9, 3))
    assert colour_scale("surface_speed", decades).logarithmic
    assert colour_scale("surface_speed", decades).low == pytest.approx(1)
    assert not colour_scale("thickness", decades).logarithmic
    assert not colour_scale("speed", np.linspace(0, 100)).logarithmic


@pytest.mark.parametrize("value", [0, 3, np.nan])
def test_a_uniform_field_can_be_drawn(tmp_path, value):
    snapshot = wedge_of_ice(2)
    snapshot.map_fields["surface_speed"].values[:] = value
    plot_snapshot(snapshot, tmp_path / "speed.png")
    assert imread(tmp_path / "speed.png").std() > 0


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "field", "message"),
    [
        ("a.png", "sped", "no field 'sped'; choose from: thickness, surface_speed"),
        ("a.doc", "speed", r"a\.doc: the name must end in"),
        ("absent/a.png", "speed", "there is no folder"),
    ],
)
def test_bad_requests_are_refused_on_all_ranks(shared_tmp_path, name, field, message):
    with pytest.raises(InputError, match=message):
        plot_snapshot(wedge_of_ice(2), shared_tmp_path / name, field=field)
