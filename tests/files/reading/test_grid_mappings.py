import logging.handlers

import numpy as np
import pyproj
import pytest
import xarray

from cryofem import read_grid

POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 70.0,
}
GREENLAND = POLAR | {"straight_vertical_longitude_from_pole": -39.0}
TRUE = pyproj.Proj("+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-39 +x_0=2e6 +y_0=3e6 +datum=WGS84")
X, Y = 2e6 + 1e3 * np.arange(3), 1e6 + 1e3 * np.arange(4)


def false_origin(unit=1.0):
    return {"false_easting": 2e6 / unit, "false_northing": 3e6 / unit}


def write(folder, mappings, named="m", units="m", unit=1.0, has_degrees=False):
    data = xarray.Dataset(
        {name: ((), 0, attributes) for name, attributes in mappings.items()},
        {name: (name, axis / unit, {"units": units}) for name, axis in (("x", X), ("y", Y))},
    )
    data["h"] = ("y", "x"), np.ones((4, 3)), {"grid_mapping": named}
    if has_degrees:
        data["lon"], data["lat"] = ((("y", "x"), a) for a in TRUE(*np.meshgrid(X, Y), inverse=True))
    data.to_netcdf(folder / "h.nc")
    return folder / "h.nc"


def misplacement(path):
    grid = read_grid(path, "h")
    found = pyproj.Proj(grid.crs)(*TRUE(X[0], Y[0], inverse=True))
    return np.hypot(found[0] - grid.x[0], found[1] - grid.y[0])


@pytest.fixture
def warned():
    handler = logging.handlers.BufferingHandler(100)
    logging.getLogger("cryofem").addHandler(handler)
    yield handler.buffer
    logging.getLogger("cryofem").removeHandler(handler)


@pytest.mark.parametrize(
    ("units", "unit", "origin_unit", "has_degrees", "warnings"),
    [
        ("m", 1, 1, False, 0),
        ("km", 1e3, 1e3, True, 0),
        ("km", 1e3, 1e3, False, 1),
        ("km", 1e3, 1, True, 0),
        ("km", 1e3, 1, False, 0),
        ("ft", 0.3048, 0.3048, False, 1),
        ("ft", 0.3048, 1, True, 0),
    ],
)
def test_the_unit_of_a_false_origin(
    tmp_path, warned, units, unit, origin_unit, has_degrees, warnings
):
    mapping = GREENLAND | false_origin(origin_unit)
    path = write(tmp_path, {"m": mapping}, "m", units, unit, has_degrees)
    assert misplacement(path) < 1e-3
    read_grid(path, "h")
    assert ["h.nc" in record.msg and "false_easting" in record.msg for record in warned] == [
        True
    ] * warnings


def test_the_central_longitude_has_two_names(tmp_path):
    mapping = POLAR | false_origin() | {"longitude_of_projection_origin": -39.0}
    assert misplacement(write(tmp_path, {"m": mapping})) < 1e-3


@pytest.mark.parametrize(
    "named", ["m", "ll: lat lon m: x y", "m: y x ll: lat lon", "a: u v m: x y"]
)
def test_the_named_mapping_is_read(tmp_path, named):
    others = {"ll": pyproj.CRS(4326).to_cf(), "a": pyproj.CRS(3031).to_cf()}
    assert misplacement(write(tmp_path, others | {"m": GREENLAND | false_origin()}, named)) < 1e-3


@pytest.mark.parametrize(
    ("mapping", "has_degrees", "cause"),
    [(POLAR, False, "no usable projection"), (GREENLAND, True, "latitudes disagree")],
)
def test_an_unusable_mapping_draws_a_warning(tmp_path, warned, mapping, has_degrees, cause):
    mappings = {"m": mapping, "other": pyproj.CRS(3031).to_cf()}
    path = write(tmp_path, mappings, has_degrees=has_degrees)
    assert misplacement(path) < 1 if has_degrees else read_grid(path, "h").crs is None
    assert [cause in record.msg for record in warned] == [True]
