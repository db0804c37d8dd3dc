import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

from cryofem import InputError
from cryofem.files.reading.maps.grids import read_grid
from cryofem.files.reading.maps.map_grid import Grid

X, Y = np.array([0.0, 1000, 2000, 3000]), np.array([-2000.0, -1000, 500])
VALUES = X + 10 * Y[:, None]


def clean():
    coordinates = {"x": ("x", X, {"units": "m"}), "y": ("y", Y, {"units": "m"})}
    return xarray.Dataset({"bed": (("y", "x"), VALUES.copy(), {"units": "m"})}, coordinates)


def in_km(data, *names):
    return data.assign({n: (data[n].dims, data[n].values / 1e3, {"units": "km"}) for n in names})


def save(folder, data, **options):
    data.to_netcdf(folder / "topo.nc", **options)
    return folder / "topo.nc"


VARIANTS = {
    "clean": lambda d: d,
    "km": lambda d: in_km(d, "x", "y", "bed"),
    "descending": lambda d: d.isel(x=slice(None, None, -1), y=slice(None, None, -1)),
    "transposed": lambda d: d.transpose(),
    "transposed, other names": lambda d: d.transpose().rename(x="easting", y="northing"),
    "transposed, axis attribute": lambda d: (
        d.transpose().assign_coords(x=d.x.assign_attrs(axis="X")).rename(x="i", y="j")
    ),
    "time": lambda d: d.expand_dims(time=[0.0]),
    "no attributes": lambda d: d.drop_attrs(),
}


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_layouts_give_the_same_grid(tmp_path, variant, file_format):
    grid = read_grid(save(tmp_path, VARIANTS[variant](clean()), format=file_format), "bed", "m")
    for found, expected in [(grid.x, X), (grid.y, Y), (grid.values, VALUES)]:
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "encoding",
    [
        {},
        {"_FillValue": -9999.0},
        {"missing_value": -9999.0, "_FillValue": None},
        {"dtype": "int16", "scale_factor": 10.0, "_FillValue": -32768},
    ],
)
def test_missing_values_become_nan(tmp_path, encoding):
    data = clean()
    data.bed[0, 0] = np.nan
    grid = read_grid(save(tmp_path, data, encoding={"bed": encoding}), "bed", "m")
    np.testing.assert_array_equal(grid.values, data.bed)


def test_stated_units_override_the_attribute(tmp_path):
    grid = read_grid(save(tmp_path, clean()), "bed", "m", units="km")
    np.testing.assert_allclose(grid.values, 1e3 * VALUES)


@given(st.floats(0, 3000), st.floats(-2000, 500))
def test_sampling_is_exact_for_bilinear_fields(x, y):
    grid = Grid(X, Y, VALUES + X * Y[:, None] / 1e3)
    assert grid.sample(np.array([[x, y]])) == pytest.approx(x + 10 * y + x * y / 1e3, abs=1e-9)


def test_sampling_skips_missing_neighbours_and_does_not_extrapolate():
    grid = Grid(X, Y, np.where(X < 1500, 7.0, np.nan) * np.ones((3, 1)))
    points = np.array([[1900.0, 0], [2500, 0], [-1, 0]])
    np.testing.assert_allclose(grid.sample(points), [7, np.nan, np.nan])
    np.testing.assert_allclose(grid.filled().sample(points), [7, 7, np.nan])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.rename(bed="topg"), "no variable 'bed'; it has: topg"),
        (lambda d: d.assign(bed=d.bed.assign_attrs(units="m/a")), "'m/a' cannot be converted"),
        (lambda d: d.expand_dims(time=[0.0, 1.0]), "time = 2, y = 3, x = 4"),
        (lambda d: d.drop_vars("x"), "'x' has no coordinate"),
        (lambda d: d.assign_coords(x=d.x.assign_attrs(units="degrees_east")), "in degrees"),
        (lambda d: d.assign_coords(x=d.x.assign_attrs(units="s")), "coordinate 'x': 's' cannot"),
        (lambda d: d.isel(x=[0, 2, 1]), "must rise or fall"),
        (lambda d: d.where(False), "all its values are missing"),
    ],
)
def test_unusable_variables_are_refused_with_the_cause(tmp_path, spoil, message):
    with pytest.raises(InputError, match=rf"topo\.nc: .*{message}"):
        read_grid(save(tmp_path, spoil(clean())), "bed", "m")


def test_only_lengths_may_lack_units(tmp_path):
    with pytest.raises(InputError, match="no units attribute"):
        read_grid(save(tmp_path, clean().drop_attrs()), "bed", "Pa yr m^-1")


def test_unusable_files_are_refused_with_the_cause(tmp_path):
    path = tmp_path / "topo.nc"
    with pytest.raises(InputError, match=r"topo\.nc: no such file"):
        read_grid(path, "bed", "m")
    path.write_text("<html>Please log in</html>")
    with pytest.raises(InputError, match=r"topo\.nc: not a NetCDF file"):
        read_grid(path, "bed", "m")
    save(tmp_path, clean().interp(x=np.arange(3000.0)), format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:50000])
    with pytest.raises(InputError, match=r"topo\.nc: the file is cut short"):
        read_grid(path, "bed", "m")


@pytest.mark.parametrize(
    ("file", "variable", "volume_km3"),
    [
        ("greenland/GRL-16KM_TOPO-M17.nc", "H_ice", "2.96e+06"),
        ("greenland/gis_10km.051011.crop.nc", "thk", "2.91e+06"),
        ("antarctica/ANT-32KM_TOPO-BedMachine.nc", "H_ice", "2.61e+07"),
        ("antarctica/Ant50km.nc", "thk", "2.55e+07"),
        ("aletsch/input.nc", "thk", "13.8"),
    ],
)
def test_real_grids_hold_their_known_volume(shared_data, file, variable, volume_km3):
    grid = read_grid(shared_data / file, variable, "m")
    cell_area = np.diff(grid.x).mean() * np.diff(grid.y).mean()
    assert f"{np.nansum(grid.values) * cell_area / 1e9:.3g}" == volume_km3
