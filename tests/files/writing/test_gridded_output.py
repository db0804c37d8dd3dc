import netCDF4
import numpy as np
import pytest

from cryofem import read_grid
from cryofem.base.snapshot import Field
from cryofem.files.writing.gridded_output import Axes, write_netcdf_grid
from cryofem.meshes.projections.crs import transform

X, Y = 3e5 + 1e3 * np.arange(3), 6e4 + 1e3 * np.arange(4)


def written(folder, crs):
    fields = {"h": Field(np.ones((4, 3)), "m", "thickness")}
    write_netcdf_grid(folder / "grid.nc", Axes(X, Y, crs), iter(fields.items()))
    return folder / "grid.nc"


@pytest.mark.parametrize(("code", "latitude"), [(3413, 90), (3031, -90), (5041, 90), (24200, 18)])
def test_a_mapping_has_the_latitude_of_its_origin(tmp_path, code, latitude):
    with netCDF4.Dataset(written(tmp_path, f"EPSG:{code}")) as file:
        assert file["crs"].latitude_of_projection_origin == latitude


def test_mercator_has_one_measure_of_scale(tmp_path):
    with netCDF4.Dataset(written(tmp_path, "EPSG:3395")) as file:
        assert file["crs"].scale_factor_at_projection_origin == 1
        assert "standard_parallel" not in file["crs"].ncattrs()


@pytest.mark.parametrize(
    ("crs", "units"),
    [
        ("EPSG:3413", "m"),
        ("EPSG:2263", "US_survey_foot"),
        ("EPSG:2222", "ft"),
        ("+proj=utm +zone=32 +datum=WGS84 +units=km", "km"),
        ("+proj=utm +zone=32 +datum=WGS84 +units=ch", "m"),
        ("+proj=utm +zone=32 +ellps=intl +towgs84=-87,-98,-121 +units=link", "m"),
    ],
)
def test_axes_have_a_named_unit_and_are_read_back_in_place(tmp_path, crs, units):
    path = written(tmp_path, crs)
    place = transform(np.array([[X[0], Y[0]]]), crs, "EPSG:4326")
    with netCDF4.Dataset(path) as file:
        assert file["x"].units == file["y"].units == units
    for _ in ("by its WKT", "by its parameters"):
        grid = read_grid(path, "h")
        np.testing.assert_allclose([*grid.x, *grid.y], [*X, *Y], rtol=1e-14)
        np.testing.assert_allclose(
            transform(place, "EPSG:4326", grid.crs), [[X[0], Y[0]]], atol=0.01, rtol=0
        )
        with netCDF4.Dataset(path, "a") as file:
            if "crs_wkt" in file["crs"].ncattrs():
                file["crs"].delncattr("crs_wkt")
