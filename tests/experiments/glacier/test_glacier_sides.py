"""The names of a glacier's sides, its cuts, and the conditions on them."""

import logging

import numpy as np
import pytest

from cryofem import InputError
from cryofem.experiments.glacier import case as _case
from cryofem.files.reading.glacier.footprint.sides import choose_sides
from support.regions import A_YEAR, BOX, X, Y, describe, meshed, run

WEDGE = np.clip(600 - X / 50, 0, None)  # ends at x = 30 km
SLAB = {"thickness": 500 + 0 * X, "bed": 100, "friction_coefficient": 1e3}
VELOCITY = {"surface_velocity_x": 40 + Y / 1e3, "surface_velocity_y": -10 + 0 * X}
OBLIQUE = [[10e3, 2e3], [22e3, 11e3], [19e3, 15e3], [7e3, 6e3]]  # 15 km by 5 km
WALLS = {"side1": "free-slip", "side3": "free-slip"}


@pytest.fixture(autouse=True)
def without_figures(monkeypatch, caplog):
    monkeypatch.setattr(_case, "report", lambda *_: None)
    caplog.set_level(logging.INFO, "cryofem")


def chosen(folder, **description):
    footprint, maps, settings = meshed(describe(folder, **description))
    given, has_stokes = settings.inputs.sides, settings.flow.has_stokes
    return choose_sides(footprint, maps, settings.as_inputs(), given, has_stokes=has_stokes)


def span(footprint, name):
    points = footprint.points[footprint.boundaries[name].ravel()]
    return [*points.min(axis=0), *points.max(axis=0)]


@pytest.mark.parametrize(
    ("in_file", "numbered"),
    [(False, ["right", "front", "left", "back"]), (True, ["front", "right", "back", "left"])],
)
def test_the_sides_of_a_box_have_names_and_numbers(tmp_path, in_file, numbered):
    corners = [BOX[2], BOX[1], BOX[0], BOX[3]]
    np.savetxt(tmp_path / "box.csv", corners, delimiter=",", header="x,y", comments="")
    path = describe(tmp_path, mesh={"outline": "box.csv" if in_file else corners}, **SLAB)
    footprint, *_ = meshed(path)
    assert span(footprint, "left") == pytest.approx([4e3, 4e3, 4e3, 12e3])
    assert span(footprint, "back") == pytest.approx([4e3, 12e3, 20e3, 12e3])
    for number, name in enumerate(numbered, 1):
        assert span(footprint, f"side{number}") == span(footprint, name)


def test_the_edge_of_a_grid_is_a_cut_as_far_as_the_ice_is_thick(tmp_path):
    footprint, *_ = meshed(describe(tmp_path, time=A_YEAR, thickness=WEDGE, bed=100))
    left, front, right, back = span(footprint, "cuts")
    assert [left, front, back] == pytest.approx([-500, -500, 20500])  # the edges of the cells
    assert 25e3 <= right <= 28e3  # it is 100 m thick at 25 km


@pytest.mark.parametrize(
    "maps",
    [
        {"thickness": 90 + 0 * X, "bed": 100},
        {"thickness": 1200 + 0 * X, "bed": -2000},
        {"thickness": 490 + 0 * X, "bed": -400},
        {"thickness": 500.0 * (np.hypot(X - 20e3, Y - 10e3) < 7e3), "bed": 100},
    ],
    ids=["thin", "afloat", "mostly under water", "a margin in the data"],
)
def test_other_edges_stay_free(tmp_path, maps):
    assert chosen(tmp_path, **maps) == "free"


@pytest.mark.mpi
@pytest.mark.parametrize("model", ["sia", "ssa", "blatter-pattyn", "stokes"])
def test_a_level_slab_stays_at_rest_within_oblique_cuts(shared_tmp_path, model):
    path = describe(shared_tmp_path, mesh={"outline": OBLIQUE}, flow={"model": model}, **SLAB)
    results, _ = run(path, shared_tmp_path / "out")
    assert results["max_surface_speed_m_per_yr"] < 1e-3


def test_the_default_is_logged(tmp_path, caplog):
    assert chosen(tmp_path, mesh={"outline": BOX}, **SLAB) == {"cuts": "free-slip"}
    assert "cuts through thick grounded ice along 48 of the edge's 48 km" in caplog.text
    assert "have free slip" in caplog.text


@pytest.mark.mpi
@pytest.mark.parametrize("model", ["ssa", "blatter-pattyn", "stokes", "coupled"])
def test_cuts_take_the_observed_velocity(shared_tmp_path, model):
    given = {"mesh": {"outline": BOX}, "flow": {"model": model}}
    _, ice = run(describe(shared_tmp_path, **given, **SLAB, **VELOCITY), shared_tmp_path / "out")
    edge = ice.isel(node=np.flatnonzero(np.isin(ice.x, [4e3, 20e3])))
    assert edge.sizes["node"] == 2 * 9  # four quadratic edges at each end
    assert (edge.velocity_x - edge.y / 1e3).values == pytest.approx(40)
    assert edge.velocity_y.values == pytest.approx(-10)


def test_observations_with_a_gap_at_a_cut_give_way_to_free_slip(tmp_path, caplog):
    gaps = {name: np.where(X < 10e3, np.nan, values) for name, values in VELOCITY.items()}
    assert chosen(tmp_path, mesh={"outline": BOX}, **SLAB, **gaps) == {"cuts": "free-slip"}
    assert "They cannot take the observed velocity" in caplog.text
    with pytest.raises(InputError, match=r'sides.left is "observed", but .* at x = 4000 m'):
        chosen(tmp_path, mesh={"outline": BOX}, sides={"left": "observed"}, **SLAB, **gaps)


@pytest.mark.parametrize("slope", [-0.01, 0.01])
def test_on_a_flowline_the_observed_speed_points_downhill(tmp_path, slope):
    inputs = SLAB | {"bed": 1000 + slope * X, "surface_speed": 30 + X / 1e3}
    side = chosen(tmp_path, mesh={"flowline": True}, **inputs)["cuts"]
    assert side(np.array([[0, 40e3], [0, 0]]))[0] == pytest.approx(-np.sign(slope) * np.r_[30, 70])


@pytest.mark.mpi
@pytest.mark.parametrize("model", ["sia", "ssa", "blatter-pattyn", "stokes", "coupled"])
def test_a_flowline_gains_the_difference_of_the_observed_fluxes(shared_tmp_path, model):
    given = {"mesh": {"flowline": True}, "flow": {"model": model}, "time": {"duration": 0.01}}
    inputs = SLAB | {"bed": 1000 - X / 1e3, "surface_speed": 70 - X / 1e3}
    results, _ = run(describe(shared_tmp_path, **given, **inputs), shared_tmp_path / "out")
    assert results["volume_km3"] - 40 * 0.5 == pytest.approx(0.5 * 0.04 * 0.01, rel=0.01)


def test_a_block_with_no_data_beyond_keeps_its_cliffs_in_a_single_solve(tmp_path, caplog):
    block = {"mesh": {"outline": [[0, 0], [40e3, 0], [40e3, 20e3], [0, 20e3]]}, **SLAB}
    assert chosen(tmp_path, **block) == "free"
    assert "taken for a block with free cliffs" in caplog.text
    assert chosen(tmp_path, time=A_YEAR, **block) == {"cuts": "free-slip"}


def test_given_sides_leave_the_rest_free_with_a_warning(tmp_path, caplog):
    box = {"mesh": {"outline": BOX}, **SLAB}
    sides = {"left": "0.3 km/yr", "cuts": "free-slip"}
    assert chosen(tmp_path, sides=sides, **box) == {"left": 300, "cuts": "free-slip"}
    assert "free cliff" not in caplog.text
    assert chosen(tmp_path, sides={"left": "no-slip"}, **box) == {"left": "no-slip"}
    assert "along 40 of the edge's 48 km" in caplog.text
    assert "leaves as a free cliff" in caplog.text


@pytest.mark.mpi
@pytest.mark.parametrize("model", ["sia", "ssa", "blatter-pattyn", "stokes", "coupled"])
def test_an_inflow_across_an_oblique_side_brings_its_flux(shared_tmp_path, model):
    given = {"mesh": {"outline": OBLIQUE}, "flow": {"model": model}, "time": {"duration": 0.01}}
    sides = WALLS | {"side4": "300 m/yr", "side2": "no-slip"}
    path = describe(shared_tmp_path, sides=sides, **given, **SLAB)
    results, _ = run(path, shared_tmp_path / "out")
    assert results["volume_km3"] - 75 * 0.5 == pytest.approx(5 * 0.5 * 0.3 * 0.01, rel=0.01)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("sides", "message"),
    [
        ("slip", 'expected "free", .* or an inflow such as "300 m/yr"'),
        ({"left": "300 m"}, 'left = "300 m": .*cannot be converted'),
        ({"left": "1 m/s"}, "beyond the plausible"),
        ({"left": True}, "left = true: expected"),
        ({"west": "free"}, "no boundary 'west'; it has: .*left.*side1 to side4"),
        ("observed", 'sides is "observed", but inputs.surface_velocity_x and'),
        ({"left": 5, "side4": "no-slip"}, "sides.left has no effect: all of it lies in side4"),
    ],
)
def test_a_bad_side_is_refused(shared_tmp_path, sides, message):
    path = describe(shared_tmp_path, mesh={"outline": BOX}, sides=sides, **SLAB)
    with pytest.raises(InputError, match=message):
        run(path, shared_tmp_path / "out")
