"""The detector of linear kinematic features, on drawn lines."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage

from cryofem.models.sea_ice.features import detect_features, feature_length
from cryofem.models.sea_ice.skeleton import thin, trace

pytestmark = pytest.mark.filterwarnings("error")

KM = 1e3
SIDE = 512
BACKGROUND = 1e-8
CENTRE = np.array([256.0, 256.0])


def centres(pixel=1):
    """x and y in km, like every length in the drawings."""
    return np.meshgrid(*2 * [np.arange(pixel / 2, SIDE, pixel)])


def smooth_background(pixel=1):
    x, y = centres(pixel)
    return BACKGROUND * (1 + 0.3 * np.sin(x / 90) * np.cos(y / 70) + x / SIDE)


def distance_to(line, x, y):
    (x0, y0), (dx, dy) = line[0], np.subtract(line[1], line[0])
    along = np.clip(((x - x0) * dx + (y - y0) * dy) / (dx**2 + dy**2), 0, 1)
    return np.hypot(x - x0 - along * dx, y - y0 - along * dy)


def draw(*lines, pixel=1, width=4, contrast=30):
    x, y = centres(pixel)
    on_line = np.any([distance_to(line, x, y) <= width / 2 for line in lines], axis=0)
    return smooth_background(pixel) * np.where(on_line, contrast, 1)


def heading(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def line_at(degrees, length=300, centre=CENTRE):
    return centre - length / 2 * heading(degrees), centre + length / 2 * heading(degrees)


def assert_finds(field, lines, pixel=1, width=4):
    """One feature per line: inside the blurred line, in order, and as long to 5 %."""
    features = detect_features(field, pixel * KM)
    assert len(features) == len(lines)
    for line in lines:
        feature = min(features, key=lambda points: distance_to(line, *points.T / KM).mean())
        assert np.median(distance_to(line, *feature.T / KM)) <= width / 2
        span = np.subtract(line[1], line[0])
        progress = feature[::5] @ span
        assert abs(np.sign(np.diff(progress)).sum()) == len(progress) - 1
        assert feature_length(feature) == pytest.approx(np.hypot(*span) * KM, rel=0.05)


@pytest.mark.parametrize("degrees", [0, 10, 22.5, 45, 70, 90, 120, 160])
@pytest.mark.parametrize(("pixel", "width"), [(1, 2), (1, 8), (4, 8)])
def test_a_line_is_found_at_any_angle(degrees, pixel, width):
    line = line_at(degrees)
    assert_finds(draw(line, pixel=pixel, width=width), [line], pixel, width)


def test_points_are_pixel_centres_in_metres():
    field = np.full((20, 40), BACKGROUND)
    field[6, 5:35] *= 10
    (feature,) = detect_features(field, 12.5 * KM)
    expected = [((column + 0.5) * 12.5 * KM, 6.5 * 12.5 * KM) for column in range(5, 35)]
    assert set(expected) <= set(map(tuple, feature))
    assert feature.mean(axis=0) == pytest.approx(np.mean(expected, axis=0))
    assert len(feature) <= len(expected) + 2  # the narrow blur reaches one pixel past each end


SEPARATE = [((40, 40), (300, 90)), ((60, 150), (130, 450)), ((220, 440), (470, 170))]


@pytest.mark.parametrize("contrast", [10, 100])
def test_separate_lines_stay_separate(contrast):
    assert_finds(draw(*SEPARATE, contrast=contrast), SEPARATE)


def test_lines_are_found_in_noise():
    noise = np.random.default_rng(0).lognormal(sigma=0.2, size=(SIDE, SIDE))
    assert_finds(draw(*SEPARATE) * noise, SEPARATE)


@pytest.mark.parametrize("cell", [2, 4, 8])
def test_lines_are_found_on_cells_wider_than_pixels(cell):
    cells = draw(*SEPARATE, pixel=cell, width=1.5 * cell)
    assert_finds(np.kron(cells, np.ones((cell, cell))), SEPARATE, width=1.5 * cell)


@pytest.mark.parametrize("angles", [(0, 90), (45, 135), (20, 80), (100, 150)])
def test_crossing_lines_stay_two_features(angles):
    lines = [line_at(degrees) for degrees in angles]
    assert_finds(draw(*lines), lines)


def broken_line(gap):
    start, end = line_at(30, length=440)
    before, after = line_at(30, length=gap)
    return (start, before), (after, end)


def test_a_small_gap_is_bridged():
    assert_finds(draw(*broken_line(30)), [line_at(30, length=440)])


def test_a_wide_gap_is_not_bridged():
    assert_finds(draw(*broken_line(80)), broken_line(80))


def test_lines_of_unlike_strength_are_not_joined():
    weak, strong = broken_line(30)
    field = np.maximum(draw(weak, contrast=10), draw(strong, contrast=100))
    assert len(detect_features(field, KM)) == 2


def test_overlapping_parallel_lines_are_not_joined():
    lines = [((40, 246), (260, 246)), ((250, 266), (470, 266))]
    assert_finds(draw(*lines), lines)


@pytest.mark.parametrize("degrees", [0, 20, 45, 65])
@pytest.mark.parametrize(("pixel", "width"), [(1, 4), (4, 8)])
def test_a_sharp_bend_splits(degrees, pixel, width):
    arms = [(CENTRE, CENTRE + 200 * heading(degrees + turn)) for turn in (0, 90)]
    assert_finds(draw(*arms, pixel=pixel, width=width), arms, pixel, width)


def test_a_gentle_curve_is_one_feature():
    x, y = centres()
    on_arc = (abs(np.hypot(x, y) - 400) <= 2) & (abs(np.arctan2(y, x) - np.pi / 4) <= 0.5)
    (feature,) = detect_features(smooth_background() * np.where(on_arc, 30, 1), KM)
    assert feature_length(feature) == pytest.approx(400 * KM, rel=0.03)


def test_short_specks_are_dropped():
    specks = [line_at(40 * i, 25, np.array([100.0 * i, 60])) for i in range(1, 5)]
    assert_finds(draw(line_at(10), *specks), [line_at(10)])


def test_a_mask_cuts_a_line_and_its_edge_is_no_feature():
    field = draw(((40, 256), (470, 256)))
    field[100:400, 210:300] = np.nan
    assert_finds(field, [((40, 256), (210, 256)), ((300, 256), (470, 256))])


@pytest.mark.parametrize("pixel", [1, 8])
@pytest.mark.parametrize("kind", ["constant", "smooth", "zero", "masked"])
@pytest.mark.parametrize("noise", [0, 1e-15])
def test_a_field_without_lines_has_no_features(kind, noise, pixel):
    smooth = smooth_background(pixel)
    field = {"constant": BACKGROUND, "smooth": smooth, "zero": 0, "masked": np.nan}[kind]
    round_off = 1 + noise * np.random.default_rng(1).standard_normal(smooth.shape)
    assert detect_features(field * round_off, pixel * KM) == []


def round_off_in_cells(size):
    """The shear of ice that drifts as one body, on cells of 8 km."""
    return size * np.kron(np.random.default_rng(2).lognormal(size=(64, 64)), np.ones((8, 8)))


@pytest.mark.parametrize("size", [1e-19, 1e-11])
def test_ice_that_only_creeps_has_no_features(size):
    assert detect_features(round_off_in_cells(size), KM) == []


def test_creep_beside_a_line_adds_no_features():
    line = line_at(20)
    assert_finds(draw(line) - smooth_background() + round_off_in_cells(1e-11), [line])


def test_lines_are_found_in_ice_at_rest():
    assert_finds(draw(*SEPARATE) - smooth_background(), SEPARATE)


@settings(max_examples=25)
@given(degrees=st.floats(0, 180), turns=st.integers(0, 3), transpose=st.booleans())
def test_the_count_does_not_depend_on_the_orientation_of_the_grid(degrees, turns, transpose):
    field = np.rot90(draw(line_at(degrees), line_at(degrees + 70), pixel=4, width=8), turns)
    assert len(detect_features(field.T if transpose else field, 4 * KM)) == 2


@settings(max_examples=25)
@given(seed=st.integers(0, 1000), exponent=st.floats(-6, 12))
def test_features_do_not_depend_on_the_scale_of_a_plastic_deformation(seed, exponent):
    field = np.random.default_rng(seed).lognormal(size=(32, 32))
    original, scaled = (detect_features(f, 12.5 * KM) for f in (field, field * 10**exponent))
    assert original
    assert [f.tolist() for f in scaled] == [f.tolist() for f in original]


@given(arrays(bool, (12, 12), elements=st.booleans(), fill=st.nothing()))
def test_thinning_keeps_pieces_and_holes_and_tracing_covers_them(mask):
    def pieces_and_holes(image):
        return ndimage.label(image, np.ones((3, 3)))[1], ndimage.label(~np.pad(image, 1))[1]

    skeleton = thin(mask)
    assert not (skeleton & ~mask).any()
    assert pieces_and_holes(skeleton) == pieces_and_holes(mask)
    crowded = ndimage.convolve(skeleton.astype(int), np.ones((3, 3), int), mode="constant") > 1
    traced = {pixel for path in trace(skeleton) for pixel in path}
    assert traced == set(map(tuple, np.argwhere(skeleton & crowded)))


@pytest.mark.parametrize("slope", [0, 0.2, 0.414, 0.7, 1])
def test_length_follows_the_line_and_not_its_staircase(slope):
    x = np.arange(201.0)
    staircase = np.column_stack([x, (slope * x).round()]) * KM
    assert feature_length(staircase) == pytest.approx(200 * np.hypot(1, slope) * KM, rel=0.01)


@pytest.mark.parametrize(
    ("field", "pixel_size", "message"),
    [
        (np.ones(9), KM, "rows, columns"),
        (np.ones((3, 3)), 0, "pixel_size"),
        (np.ones((3, 3)), np.nan, "pixel_size"),
        (-np.ones((3, 3)), KM, "negative"),
    ],
)
def test_bad_input_is_refused(field, pixel_size, message):
    with pytest.raises(ValueError, match=message):
        detect_features(field, pixel_size)
