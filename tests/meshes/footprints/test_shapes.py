from mpi4py import MPI
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import support
from cryofem import InputError
from cryofem.meshes.footprints.shapes import cell_count, interval, polygon, rectangle

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def length_of(footprint, boundary):
    ends = footprint.points[footprint.boundaries[boundary]]
    return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum()


@given(st.floats(1e-3, 1e7), st.integers(1, 10_000))
def test_round_off_adds_no_cell(length, count):
    assert cell_count(length, length / count) == count
    assert cell_count(length, length / (count + 0.01)) == count + 1


@pytest.mark.mpi
def test_interval_has_equal_cells_and_named_ends():
    line = interval(1000, 300)
    np.testing.assert_array_equal(line.points[:, 0], [0, 250, 500, 750, 1000])
    assert {n: line.points[f].item() for n, f in line.boundaries.items()} == {
        "left": 0,
        "right": 1000,
    }


def test_a_period_has_at_least_three_cells():
    line = interval(1000, 5000, periodic=True)
    assert (list(line.same_as), line.boundaries) == ([0, 1, 2, 0], {})


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("periodic", "sides", "period"),
    [
        (False, "left right front back", [np.inf, np.inf]),
        ("x", "front back", [500, np.inf]),
        ("y", "left right", [np.inf, 300]),
        (True, "", [500, 300]),
    ],
)
def test_rectangle_names_its_open_sides_and_repeats_the_others(periodic, sides, period):
    box = rectangle(500, 300, 100, periodic=periodic)
    np.testing.assert_allclose(box.cell_sizes, [5000] * 30)
    np.testing.assert_allclose(box.points[box.same_as], box.points % period)
    assert list(box.boundaries) == sides.split()
    places = {"left": (0, 0), "right": (0, 500), "front": (1, 0), "back": (1, 300)}
    for side, edges in box.boundaries.items():
        axis, position = places[side]
        assert np.all(box.points[edges, axis] == position)
        assert length_of(box, side) == pytest.approx((300, 500)[axis])


@pytest.mark.mpi
def test_polygon_with_holes_far_from_the_origin():
    origin = np.array([9.5e5, 2.1e6])
    closed_clockwise = origin + 1000 * SQUARE[[0, 3, 3, 2, 1, 0]]
    holes = [origin + 200 * SQUARE + shift for shift in (100, 600)]
    shape = polygon(closed_clockwise, 50, holes=holes)
    assert shape.cell_sizes.sum() == pytest.approx(1000**2 - 2 * 200**2)
    assert length_of(shape, "outline") == pytest.approx(4000)
    assert length_of(shape, "holes") == pytest.approx(1600)
    assert shape.cell_sizes.mean() == pytest.approx(np.sqrt(3) / 4 * 50**2, rel=0.15)
    again = polygon(closed_clockwise, 50, holes=holes, comm=MPI.COMM_SELF)
    np.testing.assert_array_equal(again.points, shape.points)
    np.testing.assert_array_equal(again.cells, shape.cells)


def test_a_detailed_outline_does_not_refine_the_interior():
    angle = np.linspace(0, 2 * np.pi, 600)
    disc = polygon(1000 * np.column_stack([np.cos(angle), np.sin(angle)]), 100)
    inner = np.linalg.norm(disc.points[disc.cells].mean(axis=1), axis=1) < 600
    assert disc.cell_sizes[inner].mean() == pytest.approx(np.sqrt(3) / 4 * 100**2, rel=0.15)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: interval(-1, 1), "length must be a positive"),
        (lambda: interval(1, "1 km"), "resolution must be a positive"),
        (lambda: rectangle(1, np.nan, 1), "width must be a positive"),
        (lambda: rectangle(1, 1, 1, periodic="z"), "periodic must be"),
        (lambda: polygon(SQUARE[[0, 2, 1, 3]], 1), r"crosses or touches itself at \(0.5, 0.5\)"),
        (lambda: polygon(SQUARE.T, 1), "three or more rows"),
        (lambda: polygon([[0, 0], [1], [1, 1]], 1), "rows of two numbers"),
        (lambda: polygon([[0, 0], [1, 1], [2, 2]], 1), "encloses no area"),
        (lambda: polygon([[0, 0], [1, 1], [2, np.inf]], 1), "not finite"),
        (lambda: polygon(9 * SQUARE, 1, holes=[SQUARE]), "hole 1 must lie inside"),
        (lambda: polygon(9 * SQUARE, 1, holes=[SQUARE + 1, SQUARE + 2]), "holes 1 and 2 touch"),
    ],
)
def test_bad_shapes_are_refused_on_all_ranks(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_gmsh_session_of_the_user_is_left_alone():
    import gmsh

    expected = polygon(SQUARE, 0.2)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.add("another")
        gmsh.model.setCurrent("mine")
        gmsh.option.setNumber("Mesh.ElementOrder", 2)
        models = gmsh.model.list()
        np.testing.assert_array_equal(polygon(SQUARE, 0.2).cells, expected.cells)
        assert (gmsh.model.list(), gmsh.model.getCurrent()) == (models, "mine")
        assert gmsh.option.getNumber("Mesh.ElementOrder") == 2
    finally:
        gmsh.finalize()


def test_meshing_is_silent_and_keeps_signal_handlers_and_the_path():
    script = """
import os, signal, subprocess
from cryofem.meshes.footprints.shapes import polygon
signal.signal(signal.SIGTERM, lambda *_: print("caught"))
polygon([(0, 0), (1, 0), (0, 1)], 1)
signal.raise_signal(signal.SIGTERM)
print(subprocess.getoutput("echo $PATH") == os.environ["PATH"])
"""
    result = support.run_python("-c", script)
    assert (result.stdout, result.stderr) == ("caught\nTrue\n", "")
