import netCDF4
import numpy as np
import pytest

from cryofem.files._gridded_output import Axes, write_netcdf_grid
from cryofem.meshes._snapshot import Field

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
