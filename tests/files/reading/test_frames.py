"""One interpolation from a map's own grid, whatever kind that is."""

import numpy as np
import pyproj
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

from cryofem import InputError, polygon, read_footprint, read_grid
from cryofem.files.reading.frames.curved import Curved
from cryofem.files.reading.frames.rectangular import Rectangular
from cryofem.files.reading.frames.sources import Area, MapSource
from cryofem.files.reading.frames.vectors import components_along, turned
from cryofem.files.reading.maps.grids import read_raster
from cryofem.meshes.projections.crs import points_in
from support.maps import EAST, NORTH, UTM, from_degrees, on_globe, on_map, saved, square, to_degrees

ARCTIC, POLAR = "EPSG:3413", (-400e3, -400e3, 400e3, 400e3)
BAMBER = "+proj=stere +lat_0=90 +lat_ts=71 +lon_0=-39 +datum=WGS84"


def ramp(x, y):
    return 1500 + 2e-3 * x - 1e-3 * y


def error_at(path, window, crs=ARCTIC, **options):
    points = points_in(window, 11)
    grid = read_grid(path, "h", crs=crs, window=window, **options)
    return np.abs(grid.sample(points) - ramp(*points.T)).max()


def test_a_peak_in_a_coarse_map_in_degrees_survives(tmp_path):
    lon, lat = np.arange(5.0, 16), np.arange(42.0, 53)
    saved(tmp_path / "h.nc", on_globe(lon, lat, h=(200.0 * np.outer(lat == 47, lon == 10),)))
    points = np.array(square(from_degrees(UTM, 10, 47), 1e3))
    east, north = to_degrees(UTM, *points.T)
    grid = read_grid(tmp_path / "h.nc", crs=UTM, window=(*points[0], *points[2]))
    assert grid.sample(points) == pytest.approx(200 * (1 - abs(east - 10)) * (1 - abs(north - 47)))


@pytest.mark.parametrize(
    "longitudes",
    [
        np.arange(0, 360, 2.5),
        np.arange(-178.75, 180, 2.5),
        np.arange(0, 361, 2.5),
        (np.arange(0, 360, 2.5) + 180) % 360 - 180,
    ],
)
@pytest.mark.parametrize("last", [90, 88.75, 88])
def test_a_global_map_covers_its_seam_and_its_pole(tmp_path, longitudes, last):
    latitudes = np.arange(last, 50, -2.5)
    values = ramp(*from_degrees(ARCTIC, *np.meshgrid(longitudes, latitudes)))
    saved(tmp_path / "h.nc", on_globe(longitudes, latitudes, h=(values,)))
    assert error_at(tmp_path / "h.nc", POLAR) < 0.5  # of a range of 2400
    assert error_at(tmp_path / "h.nc", (1e3, 1e3, 5e3, 5e3)) < 0.5


@pytest.mark.parametrize("kind", ["netcdf", "table"])
def test_a_regional_map_crosses_the_date_line(tmp_path, kind):
    longitudes, latitudes = (np.arange(178, 182.1, 0.25) + 180) % 360 - 180, np.arange(70, 72, 0.1)
    lon, lat = np.meshgrid(longitudes, latitudes)
    values, path = ramp(*from_degrees(ARCTIC, lon, lat)), tmp_path / f"h.{kind}"
    if kind == "table":
        np.savetxt(path, np.c_[lon.ravel(), lat.ravel(), values.ravel()], header="lon lat h")
    else:
        saved(path, on_globe(longitudes, latitudes, h=(values,)))
    corners = square(from_degrees(ARCTIC, 180, 71), 20e3)
    assert error_at(path, (*corners[0], *corners[2])) < 0.05


def test_longitude_and_latitude_are_known_by_their_units(tmp_path):
    a, b = np.arange(5.0, 16), np.arange(42.0, 53)
    values = ramp(*from_degrees(UTM, *np.meshgrid(a, b, indexing="ij")))
    data = xarray.Dataset({"h": (("a", "b"), values)}, {"a": ("a", a, EAST), "b": ("b", b, NORTH)})
    saved(tmp_path / "h.nc", data)
    assert error_at(tmp_path / "h.nc", (500e3, 5100e3, 600e3, 5200e3), UTM) < 1


@pytest.mark.parametrize("names", [("lon", "lat"), ("nav_lon", "nav_lat"), ("p", "q")])
@pytest.mark.parametrize(
    ("own", "declared", "has_axes"),
    [
        (BAMBER, None, True),
        (BAMBER, ARCTIC, True),
        ("EPSG:6931", None, True),
        (BAMBER, None, False),
        ("EPSG:6931", ARCTIC, "2D"),
    ],
)
def test_a_map_is_placed_by_its_own_longitudes(tmp_path, names, own, declared, has_axes):
    centre = from_degrees(own, -40, 70)
    x, y = (middle + np.arange(-300e3, 301e3, 20e3) for middle in centre)
    lon, lat = to_degrees(own, *np.meshgrid(x, y))
    data = on_map(x, y, declared, h=ramp(*from_degrees(ARCTIC, lon, lat)))
    data[names[0]], data[names[1]] = (("y", "x"), lon, EAST), (("y", "x"), lat, NORTH)
    if has_axes == "2D":
        data = data.drop_vars(["x", "y"]).rename_dims(x="i", y="j")
        data["x"], data["y"] = ((("j", "i"), each) for each in np.meshgrid(x, y))
    saved(tmp_path / "h.nc", data if has_axes else data.drop_vars(["x", "y"]))
    corners = square(from_degrees(ARCTIC, -40, 70), 50e3)
    for spacing in (None, 45e3):
        assert error_at(tmp_path / "h.nc", (*corners[0], *corners[2]), spacing=spacing) < 0.1


@pytest.mark.parametrize("given", ["mapping", "degrees", "nothing"])
def test_a_rotated_pole(tmp_path, given):
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 6.55,
        "grid_north_pole_longitude": 0.0,
    }
    rlon, rlat = np.arange(-10, 10, 0.44), np.arange(-5, 15, 0.44)
    lon, lat = to_degrees(pyproj.CRS.from_cf(mapping), *np.meshgrid(rlon, rlat))
    axes = {n: (n, axis, {"units": "degrees"}) for n, axis in (("rlon", rlon), ("rlat", rlat))}
    data = xarray.Dataset({"h": (("rlat", "rlon"), ramp(*from_degrees(ARCTIC, lon, lat)))}, axes)
    if given == "mapping":
        data["pole"] = (), 0, mapping
    elif given == "degrees":
        data["lon"], data["lat"] = (("rlat", "rlon"), lon), (("rlat", "rlon"), lat)
    saved(tmp_path / "h.nc", data)
    if given == "nothing":
        with pytest.raises(InputError, match=r"pole is rotated.*crs"):
            error_at(tmp_path / "h.nc", POLAR)
    else:
        assert error_at(tmp_path / "h.nc", (-200e3, -200e3, 200e3, 200e3)) < 0.1


@given(st.floats(0, 2 * np.pi), st.floats(0, 0.3), st.booleans())
def test_a_curved_grid_holds_a_linear_field_exactly(angle, bend, is_mirrored):
    u, v = np.meshgrid(np.linspace(-1, 1, 9), np.linspace(-1, 1, 7) * (1 - 2 * is_mirrored))
    z = 1e5 * (u + 1j * v + bend * (u + 1j * v) ** 2 / 2) * np.exp(1j * angle)
    points = points_in((-41e3, -37e3, 39e3, 43e3), 5)  # off the grid's lines, to which they snap
    stencil = Curved(np.stack([z.real, z.imag], -1), None).stencil(np.r_[points, [[3e5, 0]]], None)
    assert stencil.apply(ramp(z.real, z.imag))[:-1] == pytest.approx(ramp(*points.T), rel=1e-8)
    assert stencil.is_inside.tolist() == [True] * 25 + [False]


@given(st.integers(2, 60), st.floats(1, 20))
def test_averaging_keeps_a_grids_outer_edges(count, ratio):
    frame = Rectangular(np.arange(count) + 0.5, np.arange(8) + 0.5, None)
    assert frame.part(Area(spacing=ratio)).frame.edges == (0, 0, count, 8)


@pytest.mark.parametrize(("first", "is_turned"), [(0, False), (1, True)])
def test_a_mesh_is_a_footprint_with_values_on_it(tmp_path, first, is_turned):
    mesh = polygon(square((0, 0), 4e3), 1e3, holes=[square((0, 0), 1e3)])
    (x, y), corners = mesh.points.T, xarray.Variable(("cell", "three"), mesh.cells + first)
    data = {"x": ("node", x), "y": ("node", y), "h": ("node", ramp(x, y))}
    data |= {"elements": corners.T if is_turned else corners, "k": ("cell", mesh.cell_sizes)}
    saved(tmp_path / "m.nc", xarray.Dataset(data))
    read = read_footprint(tmp_path / "m.nc")
    assert np.array_equal(read.points, mesh.points)
    assert {n: len(e) for n, e in read.boundaries.items()} == {"outline": 32, "holes": 8}
    points = np.r_[mesh.points, [[2100, 3333], [0, 0]]]
    expected = np.r_[ramp(*points.T)[:-1], np.nan]
    assert read_grid(tmp_path / "m.nc", "h").sample(points) == pytest.approx(expected, nan_ok=True)
    centres = mesh.points[mesh.cells].mean(axis=1)
    assert read_grid(tmp_path / "m.nc", "k").sample(centres) == pytest.approx(mesh.cell_sizes)


def wind_at(path, crs, points, along=None):
    total = 0
    for axis, name in enumerate("uv"):
        raster = read_raster(MapSource(path, name), Area(crs, POLAR), None)
        total += turned(raster, axis, along or components_along(raster, axis)).at(points)
    return total


@pytest.mark.parametrize(("crs", "sign", "meridian"), [(ARCTIC, 1, -45), ("EPSG:3031", -1, 0)])
@pytest.mark.parametrize("last", [90, 88.542])
def test_a_uniform_wind_blows_straight_over_the_pole(tmp_path, crs, sign, meridian, last):
    lon, lat = np.arange(0, 360, 1.875), sign * np.arange(last, 70, -1.9)
    turn = sign * np.radians(lon - meridian) * np.ones((len(lat), 1))
    saved(tmp_path / "w.nc", on_globe(lon, lat, u=(10 * np.sin(turn),), v=(10 * np.cos(turn),)))
    assert wind_at(tmp_path / "w.nc", crs, points_in(POLAR, 9)) == pytest.approx(10j, abs=1e-4)


def test_components_along_another_projections_axes_or_grid_lines(tmp_path):
    axis = np.arange(-700e3, 701e3, 100e3)
    data = on_map(axis, axis, BAMBER, u=10.0, v=0.0)
    saved(tmp_path / "w.nc", data)
    expected, points = 10 * np.exp(1j * np.radians(6)), points_in(POLAR, 4)
    assert wind_at(tmp_path / "w.nc", ARCTIC, points) == pytest.approx(expected)
    lon, lat = to_degrees(BAMBER, *np.meshgrid(axis, axis))
    data = data.drop_vars(["x", "y", "crs"]).assign(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    saved(tmp_path / "curved.nc", data)
    assert wind_at(tmp_path / "curved.nc", ARCTIC, points, "grid-lines") == pytest.approx(expected)
    with pytest.raises(InputError, match='along = "east-north"'):
        wind_at(tmp_path / "curved.nc", ARCTIC, points)
