"""The public data sets, read as they are, against the totals that come with them."""

import netCDF4
import numpy as np
import pytest

from cryofem import InputError, read_footprint, read_grid
from cryofem.files.reading.frames.sources import Area, MapSource
from cryofem.files.reading.frames.vectors import components_along, turned
from cryofem.files.reading.maps.grids import read_raster
from cryofem.files.reading.maps.series import open_series
from cryofem.meshes.projections.crs import points_in
from cryofem.meshes.projections.scale import map_scale
from support.maps import from_degrees

RACMO = "antarctica_forcing/mean-1979-2014-racmo2.3-atmospheric-forcing-fields-antarctica.nc"


def true_sum(grid):
    """Of the values times their cells' areas on the ground, in km²."""
    scales = map_scale(np.stack(np.meshgrid(grid.x, grid.y), -1), grid.crs)
    return np.nansum(grid.values / scales**2) * np.diff(grid.x)[0] * np.diff(grid.y)[0] / 1e6


def test_every_variable_is_read_or_refused_with_the_key_that_mends_it(shared_data):
    count = 0
    for path in sorted(shared_data.glob("**/*.nc")):
        with netCDF4.Dataset(path) as file:
            variables = file.groups.get("data", file).variables
            maps = [
                n for n, v in variables.items() if v.size > 1000 or v.shape[-2:] in ((3, 3), (1, 1))
            ]
            maps = [n for n in maps if n not in ("coords", "triangles", "time")]
            stored = {name: variables[name][:] for name in maps[-3:]}
        for name, values in stored.items():
            chosen, crs = {}, {"racmo": "EPSG:3031", "hef": "EPSG:32632"}
            crs = next((crs for word, crs in crs.items() if word in path.name), "EPSG:3413")
            for _ in range(3):
                try:
                    raster = read_raster(MapSource(path, name, **chosen), Area(crs), None)
                except InputError as error:
                    chosen[str(error).removesuffix(" = 0").split()[-1]] = 0
            expected = np.ma.masked_invalid(
                np.ma.masked_equal(values[(0,) * len(chosen)].astype(float), -9999)
            )
            assert np.nanmean(raster.values) == pytest.approx(expected.mean(dtype=float), rel=1e-5)
            count += 1
    assert count > 80


@pytest.mark.parametrize(
    ("file", "variable", "expected", "cell_km2"),
    [
        ("greenland/GRL-16KM_TOPO-M17.nc", "H_ice", 3.00e9, None),
        ("greenland/gis_10km.051011.crop.nc", "thk", 2.91e9, 100),
        ("antarctica/ANT-32KM_TOPO-BedMachine.nc", "H_ice", 26.1e9, 1024),
        ("antarctica/Ant50km.nc", "thk", 25.5e9, 2500),
        ("amundsen/amundsen_2km.nc", "thickness", 1.1347e9, 4),
        ("amundsen/PIG_bm3.nc", "thickness", 6022.7e3, 0.25),
        ("aletsch_1880/input.nc", "thk", 16.30e3, 0.01),
    ],
)
def test_volumes(shared_data, file, variable, expected, cell_km2):
    grid = read_grid(shared_data / file, variable, "m")
    volume = true_sum(grid) if cell_km2 is None else np.nansum(grid.values) * cell_km2
    assert volume == pytest.approx(expected, rel=3e-3)


def test_racmo_by_its_longitudes_and_latitudes(shared_data):
    with pytest.raises(InputError, match='units = "kg m-2 yr-1"'):
        read_grid(shared_data / RACMO, "smb", "kg m-2 yr-1", crs="EPSG:3031")
    gain = read_grid(shared_data / RACMO, "smb", "kg m-2 yr-1", units="mm w.e./a", crs="EPSG:3031")
    with netCDF4.Dataset(shared_data / RACMO) as file:
        lon, lat, areas = (file[n][:].data.ravel() for n in ("longitude", "latitude", "grid_area"))
    points = np.column_stack(from_degrees("EPSG:3031", lon.astype(float), lat.astype(float)))
    assert np.nansum(gain.sample(points) * areas) / 1e6 == pytest.approx(2517.6, rel=1e-4)


@pytest.mark.parametrize(
    ("file", "area_km2", "volume_km3"),
    [
        ("amundsen/amundsen_mesh.nc", 606522, 1.1345e6),
        ("greenland_outlets/helheim_mesh.nc", 1172.4, 695.2),
        ("greenland_outlets/79north_mesh.nc", 3294.6, 1436.3),
    ],
)
def test_meshes(shared_data, file, area_km2, volume_km3):
    mesh = read_footprint(shared_data / file)
    thickness = read_raster(MapSource(shared_data / file, "thickness"), Area(), "m").at(mesh.points)
    volume = mesh.cell_sizes @ thickness[mesh.cells].mean(axis=1)
    assert [mesh.cell_sizes.sum() / 1e6, volume / 1e9] == pytest.approx(
        [area_km2, volume_km3], 1e-4
    )


@pytest.mark.parametrize(
    ("files", "names"),
    [
        ([f"ncep_monthly/{c}wnd.10m.mon.ltm.1991-2020.nc" for c in "uv"], ["uwnd", "vwnd"]),
        ([f"core2_1948/{c}_10.1948.nc" for c in "uv"], [None, None]),
    ],
)
def test_gaussian_winds_have_no_hole_or_swirl_at_the_pole(shared_data, files, names):
    area, wind = Area("EPSG:3413", (-3e5, -3e5, 3e5, 3e5)), 0
    for axis, (file, name) in enumerate(zip(files, names, strict=True)):
        series = open_series(MapSource(shared_data / "arctic" / file, name), "m/s", time_unit="s")
        raster = series.read_raster(0, area)
        wind += turned(raster, axis, components_along(raster, axis)).at(
            points_in((-1e4, -1e4, 1e4, 1e4), 3)
        )
    assert series.is_cyclic == ("ncep" in file)
    assert np.abs(wind - wind.mean()).max() < 0.2 * abs(wind.mean())


def test_the_climate_of_hintereisferner(shared_data):
    path, crs = shared_data / "hintereisferner_climate" / "histalp_merged_hef.nc", "EPSG:32632"
    with netCDF4.Dataset(path) as file:
        centre = np.array([from_degrees(crs, file["lon"][1], file["lat"][1])])
    assert read_grid(path, "hgt", "m", crs=crs).sample(centre) == pytest.approx(3160)
