import tracemalloc

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from cryofem import InputError, read_grid
from support.rasters import write_tiff

UTM = "EPSG:32632"
ORIGIN = np.array([6e5, 5.2e6])
X, Y = ORIGIN[0] + 100.0 * np.arange(60), ORIGIN[1] + 100.0 * np.arange(50)
PROBES = ORIGIN + np.random.default_rng(0).uniform(1200, 3700, (50, 2))
WINDOW = (*(ORIGIN + 1200), *(ORIGIN + 3700))


def plane(x, y):
    return (x - ORIGIN[0]) + 10 * (y - ORIGIN[1])


VALUES = plane(X, Y[:, None])


def elsewhere(crs):
    """The same field, on a grid of another projection."""
    box = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform_bounds(
        *X[:1], *Y[:1], X[-1], Y[-1]
    )
    x, y = np.linspace(box[0], box[2], 80), np.linspace(box[3], box[1], 70)
    back = pyproj.Transformer.from_crs(crs, UTM, always_xy=True)
    return x, y, plane(*back.transform(*np.meshgrid(x, y)))


def netcdf(path, x=X, y=Y, values=VALUES, units="m", mapping=None, change=lambda data: data):
    axes = {"x": ("x", x, {"units": units}), "y": ("y", y, {"units": units})}
    data = xarray.Dataset({"z": (("y", "x"), values)}, axes)
    if mapping:
        data["mapping"] = (), 0, mapping
        data.z.attrs["grid_mapping"] = "mapping"
    change(data).to_netcdf(path)


def xyz(path, x=X, y=Y, values=VALUES, header="", keep=slice(None)):
    rows = np.column_stack([a.ravel() for a in (*np.meshgrid(x, y), values)])[keep]
    np.savetxt(path, rows, header=header, comments="")


def cf_only(crs):
    return {k: v for k, v in pyproj.CRS(crs).to_cf().items() if k != "crs_wkt"}


FORMS = {
    "NetCDF": netcdf,
    "flipped": lambda p: netcdf(p, X[::-1], Y[::-1], VALUES[::-1, ::-1]),
    "transposed": lambda p: netcdf(p, change=lambda data: data.transpose()),
    "km": lambda p: netcdf(p, X / 1e3, Y / 1e3, units="km"),
    "polar stereographic": lambda p: netcdf(p, *elsewhere(3413), mapping=cf_only(3413)),
    "degrees": lambda p: netcdf(p, *elsewhere(4326), units="degrees"),
    "degrees, transposed": lambda p: netcdf(
        p, *elsewhere(4326), "degrees", change=lambda d: d.rename(x="lon", y="lat").transpose()
    ),
    "GeoTIFF": lambda p: write_tiff(p, X, Y[::-1], VALUES[::-1], UTM),
    "GeoTIFF, packed": lambda p: write_tiff(p, X, Y, np.int16(VALUES / 100), UTM, scale=100),
    "GeoTIFF, degrees": lambda p: write_tiff(p, *elsewhere(4326), "EPSG:4326"),
    "GeoTIFF, next zone": lambda p: write_tiff(p, *elsewhere(32633), "EPSG:32633"),
    "GeoTIFF, feet": lambda p: write_tiff(
        p, X / 0.3048, Y / 0.3048, VALUES, "+proj=utm +zone=32 +datum=WGS84 +units=ft"
    ),
    "XYZ": xyz,
    "XYZ, shuffled": lambda p: xyz(p, keep=np.random.default_rng(1).permutation(VALUES.size)),
    "XYZ, km": lambda p: xyz(p, X / 1e3, Y / 1e3, header="x(km) y(km) z(m)"),
    "XYZ, degrees": lambda p: xyz(p, *elsewhere(4326), header="lon lat z"),
}


@pytest.mark.parametrize("options", [{}, {"window": WINDOW, "spacing": 300}])
@pytest.mark.parametrize("form", FORMS)
def test_a_plane_is_the_same_in_every_form(tmp_path, form, options):
    FORMS[form](tmp_path / "map")
    grid = read_grid(tmp_path / "map", to_units="m", crs=UTM, **options)
    error = np.abs(grid(PROBES.T) - plane(*PROBES.T)).max()
    assert error < 0.1  # a centimetre along y


def test_water_equivalent_is_mass(tmp_path):
    netcdf(tmp_path / "smb.nc", values=np.full_like(VALUES, 1000))
    for units in ("mm w.e./a", "mm w.e. yr-1", "mmWE/yr", "kg m-2 a-1"):
        grid = read_grid(tmp_path / "smb.nc", "z", "kg/m²/a", units=units)
        np.testing.assert_allclose(grid.values, 1000, rtol=1e-14)


@pytest.mark.parametrize(
    ("units", "to_units", "expected"),
    [("m a.s.l.", "m", 1), ("degrees Celsius", "K", 274.15), ("deg C", "K", 274.15)],
)
def test_units_in_words(tmp_path, units, to_units, expected):
    netcdf(tmp_path / "map.nc", values=np.ones_like(VALUES))
    assert read_grid(tmp_path / "map.nc", "z", to_units, units=units).values[0, 0] == expected


@settings(max_examples=15)
@given(block=st.sampled_from([1, 2, 5, 10]), seed=st.integers(0, 99))
def test_coarsening_keeps_the_volume(tmp_path_factory, block, seed):
    values = np.random.default_rng(seed).choice([0.0, 30, 500, -9999], VALUES.shape)
    path = write_tiff(tmp_path_factory.mktemp("h") / "h.tif", X, Y, values, UTM)
    grid = read_grid(path, spacing=100 * block, missing=0)
    assert grid.values.shape == (50 // block, 60 // block)
    assert grid.values.sum() * block**2 == pytest.approx(values.clip(0).sum())


def test_only_the_window_of_a_huge_grid_is_read(tmp_path):
    axis = 150.0 * np.arange(50_000)  # 10 GB, of which one chunk is stored
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        for name in "xy":
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", (name,))[:] = axis
        bed = file.createVariable("bed", "f4", ("y", "x"), chunksizes=(500, 500))
        bed[1000:1500, 1000:1500] = np.tile([0, 10], (500, 250))
    tracemalloc.start()
    grid = read_grid(tmp_path / "huge.nc", window=(16e4, 16e4, 21e4, 21e4), spacing=600)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    np.testing.assert_array_equal(grid.values, 5)


def test_a_global_grid_has_no_seam(tmp_path):
    longitude, latitude = np.arange(0, 360.0), np.arange(90.0, -91, -1)
    netcdf(tmp_path / "t.nc", longitude, latitude, np.tile(latitude, (360, 1)).T, "degrees")
    for crs, place in [(32631, (0.0, 45.0)), (32601, (180.0, 60.0)), (3031, (10.0, -88.0))]:
        x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*place)
        window = x - 3e5, y - 3e5, x + 3e5, y + 3e5
        grid = read_grid(tmp_path / "t.nc", crs=f"EPSG:{crs}", window=window)
        points = np.reshape(np.meshgrid(*np.linspace(window[:2], window[2:], 6).T), (2, -1))
        expected = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*points)[1]
        np.testing.assert_allclose(grid(points), expected, atol=0.05)


def test_stated_facts_override_the_file(tmp_path):
    x, y, values = elsewhere(3413)
    values[0, 0] = -1
    series = lambda data: xarray.concat([0 * data, data], "time").drop_attrs()  # noqa: E731
    netcdf(tmp_path / "bare.nc", x / 1e3, y / 1e3, values, change=series)
    stated = {"file_crs": "3413", "coordinate_units": "km", "no_data": -1, "record": 1}
    assert np.isnan(read_grid(tmp_path / "bare.nc", **stated).values).sum() == 1
    grid = read_grid(tmp_path / "bare.nc", crs=UTM, **stated)
    np.testing.assert_allclose(grid(PROBES.T), plane(*PROBES.T), atol=0.1)


def cut_short(path):
    write_tiff(path, X, Y, VALUES, UTM)
    path.write_bytes(path.read_bytes()[:9000])


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (FORMS["degrees"], {}, "in degrees; name the crs"),
        (netcdf, {"window": (0, 0, 1, 1)}, "does not cover the area needed.*crs"),
        (netcdf, {"file_crs": "EPSG:4326"}, "too large for that"),
        (netcdf, {"record": 2}, "no record 2"),
        (lambda p: write_tiff(p, X, Y, [VALUES] * 2, UTM), {}, "one of its bands: 1, 2"),
        (cut_short, {}, "damaged"),
        (lambda p: xyz(p, keep=[0, *range(200)]), {}, "lines 1 and 2 have the same coordinates"),
        (lambda p: np.savetxt(p, np.c_[PROBES, X[:50]]), {}, "not form a rectangular grid"),
        (lambda p: p.write_text("version https://git-lfs.github.com"), {}, "Git LFS pointer"),
    ],
)
def test_unusable_maps_are_refused_with_the_cause(tmp_path, write, options, message):
    write(tmp_path / "map")
    with pytest.raises(InputError, match=f"map: .*{message}"):
        read_grid(tmp_path / "map", **options)


@pytest.mark.parametrize(
    ("file", "variable", "options", "volume_km3"),
    [
        ("hintereisferner/RGI60-11.00897_thickness.tif", None, {}, 0.578),
        ("hintereisferner/RGI60-11.00897_thickness.tif", None, {"crs": "EPSG:32633"}, 0.578),
        ("aletsch/input.nc", "thkinit", {"spacing": 400}, 16.4),
        ("greenland/GRL-16KM_TOPO-M17.nc", "H_ice", {"spacing": 80e3}, 2.96e6),
    ],
)
def test_real_volumes_survive_resampling(shared_data, file, variable, options, volume_km3):
    grid = read_grid(shared_data / file, variable, "m", missing=0, **options)
    volume = np.gradient(grid.y) @ np.nan_to_num(grid.values) @ np.gradient(grid.x) / 1e9
    assert volume == pytest.approx(volume_km3, rel=0.03)


def test_the_other_real_grids(shared_data):
    for name, shape, missing in [("bed", (176, 301), 0.61), ("surf", (118, 268), 0.72)]:
        grid = read_grid(shared_data / f"teterousse/DEM_TR_{name}.dat")
        assert (grid.values.shape, round(np.isnan(grid.values).mean(), 2)) == (shape, missing)
    srtm = read_grid(shared_data / "hintereisferner/hef_srtm.tif", crs=UTM)
    with rasterio.open(shared_data / "hintereisferner/hef_srtm.tif") as file:
        assert np.nanmean(srtm.values) == pytest.approx(file.read().mean(), abs=2)
    with pytest.raises(InputError, match="not one table of rows and columns"):
        read_grid(shared_data / "ross/111by147Grid.dat")
