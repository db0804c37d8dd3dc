import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from cryofem import InputError
from cryofem.files.reading.maps.grids import read_grid
from cryofem.meshes.footprints.tracing import trace

AXIS = np.linspace(0, 6000, 61)


def disc(x, y, radius):
    return np.hypot(AXIS - x, AXIS[:, None] - y) < radius


def outline_of(footprint):
    return shapely.union_all(shapely.polygons(footprint.points[footprint.cells]))


def assert_well_shaped(footprint, resolution):
    corners = footprint.points[footprint.cells]
    lengths = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2))
    smallest_angle = np.arcsin(2 * footprint.cell_sizes / lengths[:, 1:].prod(axis=1))
    assert np.degrees(smallest_angle.min()) > 20
    assert lengths.min() > resolution / 4
    margin = np.concatenate(list(footprint.boundaries.values()))
    sides = np.linalg.norm(np.diff(footprint.points[margin], axis=1), axis=2) / resolution
    assert 0.499 < sides.min() <= sides.max() < 1.415
    assert set(np.unique(margin, return_counts=True)[1]) == {2}, "a pinch point"


@pytest.mark.mpi
@pytest.mark.parametrize("bare", [0, np.nan, -9999, 2e-11])
def test_holes_and_patches_of_a_cell_or_more_are_kept(bare):
    ring = disc(2500, 2500, 2000) & ~disc(2500, 2500, 700) & ~disc(1200, 2500, 60)
    ice = ring | disc(5200, 5200, 250) | disc(5500, 500, 60)
    footprint = trace(AXIS, AXIS, np.where(ice, 100, bare), 300)
    patches = sorted(outline_of(footprint).geoms, key=lambda patch: patch.area)
    assert [len(patch.interiors) for patch in patches] == [0, 1]
    assert patches[1].area == pytest.approx(np.pi * (2000**2 - 700**2), rel=0.01)
    assert set(footprint.boundaries) == {"outline", "holes"}
    assert_well_shaped(footprint, 300)


@pytest.mark.parametrize("resolution", [70, 450, 2500])
def test_ice_is_cut_at_the_edge_of_the_grid(resolution):
    full = trace(AXIS, AXIS, np.ones((61, 61)), resolution)
    assert full.cell_sizes.sum() == pytest.approx(6000**2)
    half = trace(AXIS, AXIS, np.ones((61, 1)) * (AXIS < 3050), resolution)
    assert half.cell_sizes.sum() == pytest.approx(6000 * 3050, rel=0.002)


def test_descending_axes_and_masks_give_the_same_footprint():
    ice = disc(2000, 3500, 1500)
    flipped = np.ma.array(np.ones(ice.shape), mask=~ice)[::-1]
    np.testing.assert_array_equal(
        trace(AXIS, AXIS[::-1], flipped, 400).points, trace(AXIS, AXIS, ice, 400).points
    )


@given(st.integers(0, 2**32), st.floats(0, 2), st.floats(60, 700))
def test_any_ragged_mask_gives_well_shaped_cells(seed, smoothing, resolution):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(21, 21)), smoothing)
    footprint = trace(AXIS[:21], AXIS[:21], noise > np.quantile(noise, 0.4), resolution)
    assert_well_shaped(footprint, resolution)
    assert outline_of(footprint).area == pytest.approx(footprint.cell_sizes.sum()), "an overlap"


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("x", "thickness", "message"),
    [
        (AXIS, np.zeros((61, 61)), "there is no ice"),
        (AXIS, disc(3000, 3000, 150), "use a finer one"),
        (AXIS, np.ones((61, 60)), "must have shape"),
        (np.roll(AXIS, 1), np.ones((61, 61)), "x must rise or fall"),
    ],
)
def test_untraceable_grids_are_refused_on_all_ranks(x, thickness, message):
    with pytest.raises(InputError, match=message):
        trace(x, AXIS, thickness, 1000)


@pytest.mark.parametrize(
    ("file", "variable", "resolution", "volume_km3"),
    [
        ("greenland/GRL-16KM_TOPO-M17.nc", "H_ice", 20e3, 2.96e6),
        ("greenland/GRL-16KM_TOPO-M17.nc", "H_ice", 80e3, 2.96e6),
        ("antarctica/ANT-32KM_TOPO-BedMachine.nc", "H_ice", 80e3, 26.1e6),
        ("aletsch/input.nc", "thk", 150, 13.8),
    ],
)
def test_real_ice_keeps_its_volume(shared_data, file, variable, resolution, volume_km3):
    grid = read_grid(shared_data / file, variable, "m")
    footprint = trace(grid.x, grid.y, grid.values, resolution)
    thickness = grid.sample(footprint.points)[footprint.cells].mean(axis=1)
    assert footprint.cell_sizes @ thickness / 1e9 == pytest.approx(volume_km3, rel=0.02)
    assert_well_shaped(footprint, resolution)
