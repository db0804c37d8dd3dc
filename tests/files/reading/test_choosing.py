"""Naming one map in a file, and the spellings and layouts that people save."""

import json
import zipfile

import numpy as np
import pytest
import rasterio
import xarray

from cryofem import InputError, read_footprint, read_grid
from cryofem.files.reading.frames.sources import MapSource
from cryofem.files.reading.maps.profiles import read_line, read_profile
from cryofem.files.units_and_time.calendars import decimal_years
from cryofem.files.units_and_time.units import convert
from support.maps import UTM, from_degrees, on_map, saved, square, to_degrees, true_area

AXIS = np.arange(3.0) * 1e3


@pytest.fixture
def layered(tmp_path):
    """Each value's digits are its record, member and level."""
    digits = np.add.outer(np.add.outer(100 * np.arange(4), 10 * np.arange(2)), np.arange(3))
    data = on_map(AXIS, AXIS).assign_coords(
        t=("t", np.arange(4), {"units": "days after 2020-01-01"}),
        run=("run", ["r1", "r2"]),
        deptht=("deptht", [50, 10, 0.5], {"units": "m", "positive": "down"}),
    )
    data["h"] = ("t", "run", "deptht", "y", "x"), digits[..., None, None] * np.ones((3, 3))
    data["x_bounds"] = ("x", "two"), AXIS[:, None] + [-500, 500]
    data.x.attrs["bounds"] = "x_bounds"
    saved(tmp_path / "h.nc", data)
    return tmp_path / "h.nc"


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({"record": 2, "member": 1, "level": 0}, 210),
        ({"record": -1, "member": "r1", "level": "top"}, 302),
        ({"record": 0, "member": "r2", "level": "1000 cm"}, 11),
        ({"member": 0, "level": 0}, "along t, as in record = 0"),
        ({"record": 0, "level": 0}, "along run, as in member = 0"),
        ({"record": 0, "member": 0}, "along deptht, as in level = 0"),
        ({"record": 0, "member": 2, "level": 0}, "no member 2"),
        ({"record": 0, "member": 0, "level": "7 m"}, "no level '7 m'; it has: 50.0, 10.0, 0.5 m"),
        ({"group": "data"}, "no group 'data'"),
    ],
)
def test_a_record_a_member_and_a_level(layered, choice, expected):
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_grid(layered, **choice)
    else:
        assert np.all(read_grid(layered, **choice).values == expected)


def test_groups_see_the_coordinates_above_them(tmp_path):
    path = tmp_path / "h.nc"
    saved(path, on_map(AXIS, AXIS, UTM))
    for value, group in enumerate(["a", "b/c"]):
        maps = {name: (("y", "x"), np.full((3, 3), value)) for name in ("h", f"only{value}")}
        saved(path, xarray.Dataset(maps), group=group, mode="a")
    for named in ({"variable": "b/c/h"}, {"variable": "h", "group": "/b/c"}, {"variable": "only1"}):
        grid = read_grid(path, **named)
        assert (grid.crs, grid.x.tolist(), grid.values.min()) == (UTM, AXIS.tolist(), 1)
    with pytest.raises(InputError, match="set group to one of: a, b/c"):
        read_grid(path, "h")


@pytest.mark.parametrize(
    ("units", "to_units", "expected"),
    [
        ("m.a.s.l.", "m", 2),
        ("m (a.m.s.l.)", "m", 2),
        ("M", "m", 2),
        ("KM", "m", 2e3),
        ("M/YR", "m/yr", 2),
        ("0.01 m", "m", 0.02),
        ("1e-3 m s-1", "m/s", 2e-3),
        ("US survey foot", "m", 2400 / 3937),
        ("ftUS", "m", 2400 / 3937),
        ("C", "K", 275.15),
        ("degF", "K", (2 + 459.67) / 1.8),
        ("degrees Fahrenheit", "degC", -30 / 1.8),
        ("m ice eq./yr", "m/yr", 2),
        ("m of ice per year", "m/yr", 2),
        ("mm water eq. a-1", "m/yr", 2 / 910),
        ("mmweq/yr", "m/yr", 2 / 910),
    ],
)
def test_spellings(units, to_units, expected):
    assert convert(2.0, units, to_units, density=910) == pytest.approx(expected)


def test_days_after():
    assert decimal_years(np.array([366.0]), "days after 2020-01-01") == [2021]


@pytest.mark.parametrize(
    ("change", "gap"),
    [
        (str, "NaN"),
        (str, "NA"),
        (str, "-9999"),
        (str.title, "nan"),
        (lambda text: "\N{BYTE ORDER MARK}" + text.replace("\n", "\r\n"), "-1"),
        (lambda text: text.replace("llcorner 0", "llcenter 100").replace("1 2", "1,0\n2,0"), "*"),
    ],
)
def test_esri_grids(tmp_path, change, gap):
    header = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 200\nNODATA_value -1\n"
    (tmp_path / "h.asc").write_bytes(change(f"{header}1 2 3\n4 {gap} 6\n").encode())
    (tmp_path / "h.prj").write_text(rasterio.CRS.from_string(UTM).to_wkt(version="WKT1_ESRI"))
    grid = read_grid(tmp_path / "h.asc")
    np.testing.assert_array_equal(grid.values, [[4, np.nan, 6], [1, 2, 3]])
    assert (grid.x.tolist(), grid.y.tolist(), grid.crs) == ([100, 300, 500], [100, 300], UTM)


@pytest.mark.parametrize(("body", "message"), [("1 2 3", "3 values"), ("1 2\n3 x", "line 7: 'x'")])
def test_a_damaged_esri_grid(tmp_path, body, message):
    (tmp_path / "h.asc").write_text(
        f"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n{body}"
    )
    with pytest.raises(InputError, match=f"h.asc: .*{message}"):
        read_grid(tmp_path / "h.asc")


def test_a_rotation_by_round_off_is_none(tmp_path):
    place = rasterio.Affine(200, 1e-13, 0, 1e-13, -200, 400)
    with rasterio.open(tmp_path / "h.tif", "w", "GTiff", 2, 2, 1, UTM, place, "uint8") as file:
        file.write(np.ones((1, 2, 2), "u1"))
    assert read_grid(tmp_path / "h.tif").x.tolist() == [100, 300]


def polygons(path, *rings):
    parts = [[[*ring, ring[0]]] for ring in rings]
    path.write_text(json.dumps({"type": "MultiPolygon", "coordinates": parts}))
    return path


def area_in(path, resolution, **options):
    return read_footprint(path, resolution, **options).cell_sizes.sum()


def test_an_outline_in_a_folder_of_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(polygons(tmp_path / "g.json", square((5e3, 0), 1e3)), "in/g.geojson")
        archive.writestr("__MACOSX/in/._g.geojson", "\0")
    assert area_in(tmp_path / "a.zip", 500) == pytest.approx(4e6)


@pytest.mark.parametrize(("gap", "is_closed"), [(1e-3, True), (60, True), (300, False)])
def test_a_gap_closes_if_the_mesh_cannot_follow_it(tmp_path, gap, is_closed):
    path = polygons(tmp_path / "g.geojson", square((5e3, 0), 1e3), square((7e3 + gap, 0), 1e3))
    assert area_in(path, 200) == pytest.approx(8e6 + is_closed * 2e3 * gap, rel=2e-3)


RING = np.arange(-180, 180, 5.0)


@pytest.mark.parametrize("kind", ["csv", "geojson"])
@pytest.mark.parametrize(
    ("lon", "lat", "crs", "resolution"),
    [
        ([179.7, -179.7, -179.7, 179.7], [71, 71, 71.2, 71.2], "EPSG:6931", 4e3),
        ([359.7, 0.3, 0.3, 359.7], [71, 71, 71.2, 71.2], "EPSG:6931", 4e3),
        (RING, -88 + 0.3 * np.cos(np.radians(RING)), "EPSG:6932", 20e3),
        (RING[::-1], np.full(72, 88.0), "EPSG:6931", 20e3),
        ([*RING, 180, 180, -180], [*np.full(73, -88.0), -90, -90], "EPSG:6932", 20e3),
    ],
)
def test_an_outline_over_the_date_line_or_round_a_pole(tmp_path, kind, lon, lat, crs, resolution):
    path, ring = tmp_path / f"g.{kind}", np.c_[lon, lat]
    np.savetxt(path, ring, header="lon lat") if kind == "csv" else polygons(path, ring.tolist())
    assert area_in(path, resolution, crs=crs) == pytest.approx(true_area(lon, lat), rel=5e-3)


@pytest.mark.parametrize("header", ["easting northing h", "x y distance h", "lon lat h", "x y h"])
def test_a_flowline_is_measured_along_its_course(tmp_path, header):
    along = np.linspace(0, 5000, 11)
    x, y = np.array(from_degrees(UTM, 9, 47))[:, None] + np.outer([0.6, 0.8], along)
    columns = {
        "distance": along,
        "h": along,
        **dict(zip(("lon", "lat"), to_degrees(UTM, x, y), strict=True)),
    }
    columns |= {"x": x, "y": y, "easting": x, "northing": y}
    rows = np.column_stack([columns[name] for name in header.split()])
    for name, part in (("whole", rows), ("part", rows[3:])):
        np.savetxt(tmp_path / name, part, header=header)
    line = read_line(MapSource(tmp_path / "whole"))
    for name in ("whole", "part"):
        profile = read_profile(MapSource(tmp_path / name), "m", line=line)
        assert profile.x == pytest.approx(profile.values[0], rel=5e-4)  # UTM's scale is 0.9996
