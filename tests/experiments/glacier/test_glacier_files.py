import shutil

from mpi4py import MPI
import numpy as np
import pyproj
import pytest
import xarray

import support
from cryofem import InputError, read_grid
from cryofem.base.parallel import on_root
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.experiments.framework.settings.toml_files import resolve
from cryofem.experiments.glacier import case as _case
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.files.reading.text.tables import read_table
from support.rasters import write_tiff
from support.regions import forcings_at, site_of

WORLD = MPI.COMM_WORLD
UTM = "EPSG:32632"
LINEAR = "flow.horizontal_degree=1", "mesh.layers=2"
X = np.linspace(0, 1e4, 41)
FLOWLINE = """# A valley glacier
[mesh]
flowline = true
resolution = "250 m"
layers = 2

[inputs]
bed = { file = "line.csv", variable = "bed" }
thickness = { file = "line.csv", variable = "thickness" }
"""
TRUTH = 'inputs.friction_coefficient={file="%s", variable="drag", units="Pa yr/m"}'


def save(path, **columns):
    table = np.column_stack(list(columns.values()))
    on_root(WORLD, lambda: np.savetxt(path, table, delimiter=",", header=",".join(columns)))
    return path


@pytest.fixture
def folder(shared_tmp_path):
    thickness, drag = 200 * np.sin(np.pi * X / 1e4) ** 0.5, 2000 + 1000 * np.sin(X / 1e3)
    save(shared_tmp_path / "line.csv", x=X, bed=2000 - X / 10, thickness=thickness, drag=drag)
    on_root(WORLD, lambda: (shared_tmp_path / "line.toml").write_text(FLOWLINE))
    return shared_tmp_path


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(_case, "report", lambda *_: None)


def run(toml, *overrides, out="out", **options):
    prepared = prepare(WORLD, str(toml), overrides)
    results = run_case(WORLD, *prepared, toml.parent / out, **options).results
    assert prepare(WORLD, str(toml.parent / out / "settings.toml"), []) == prepared
    return results


def fields_of(folder):
    return xarray.load_dataset(folder / "fields.nc").sortby("x")


def observe(folder):
    """The override that gives the speed of the run "truth", with a gap."""
    truth = fields_of(folder / "truth")
    speed = truth.surface_speed.where(np.abs(truth.x - 2000) > 200, -1)
    path = save(folder / "speed.csv", x=truth.x, speed=speed)
    return f'inputs.surface_speed={{file="{path}", units="m/a", no_data=-1}}'


@pytest.mark.mpi
@pytest.mark.slow
def test_an_inverted_drag_feeds_forward_runs(folder):
    toml, guess = folder / "line.toml", "inputs.friction_coefficient=500"
    run(toml, TRUTH % (folder / "line.csv"), out="truth")
    fitting = guess, observe(folder), "inversion.smoothing=1m", "inputs.mass_balance=-1"
    fitted = run(toml, *fitting, "time.duration=0", "time.step=0.5", out="fit")
    assert fitted["rms_misfit_m_per_yr"] < 0.05 * fitted["uniform_rms_misfit_m_per_yr"]
    drag = fields_of(folder / "fit").swap_dims(node="x").friction_coefficient.sel(x=slice(3e3, 8e3))
    np.testing.assert_allclose(drag, 2000 + 1000 * np.sin(drag.x / 1e3), rtol=0.1)

    taking = guess, f"inversion.source={folder / 'fit'}", "inputs.mass_balance=-1"
    taken = run(toml, *taking, "time.duration=1", "time.step=0.5", out="taken")
    continued = run(toml, *fitting, "time.duration=1", "time.step=0.5", out="fit", restart=True)
    assert taken["volume_km3"] < fitted["volume_km3"]
    speed = "max_surface_speed_m_per_yr"
    assert taken[speed] == pytest.approx(continued[speed], rel=1e-4)
    drags = [fields_of(folder / name).friction_coefficient for name in ("taken", "fit")]
    np.testing.assert_allclose(*drags, rtol=1e-12)


def test_the_rate_factor_of_a_shelf_is_recovered(folder, no_report):
    save(folder / "line.csv", x=X, bed=0 * X - 900, thickness=400 - X / 100)
    shelf = folder / "line.toml", "flow.model=ssa", "inputs.sides={left='no-slip'}"
    run(*shelf, "flow.rate_factor=1e-17", out="truth")
    run(*shelf, "flow.rate_factor=5e-17", observe(folder), "inversion.field=rate_factor")
    np.testing.assert_allclose(fields_of(folder / "out").rate_factor, 1e-17, rtol=0.05)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\n"), ("utf-8", "\r\n"), ("utf-16", "\r\n")]
)
def test_files_from_a_spreadsheet_give_the_same_glacier(folder, encoding, newline):
    def thickness():
        settings = prepare(WORLD, str(folder / "line.toml"), [])[1]
        return site_of(settings).maps.maps["thickness"].values

    clean = thickness()
    table = (folder / "line.csv").read_text().lstrip("# ").replace(",", ";").replace(".", ",")
    for name, text in [("line.toml", FLOWLINE), ("line.csv", "Survey of 2003;;;\n" + table)]:
        (folder / name).write_text(text, encoding, newline=newline)
    np.testing.assert_array_equal(thickness(), clean)


@pytest.fixture
def maps(shared_tmp_path):
    """A dome in UTM, as a bare table too, on a bed in degrees that falls to the grid's east."""
    folder, axis = shared_tmp_path, np.linspace(-2e3, 2e3, 41)
    x, y = 7e5 + axis, 5.2e6 + axis
    dome = 100 * np.maximum(1 - (axis**2 + axis[:, None] ** 2) / 1500**2, 0)
    longitude, latitude = np.linspace(11.55, 11.7, 90), np.linspace(46.97, 46.87, 80)
    to_utm = pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform
    bed = 2000 - (to_utm(*np.meshgrid(longitude, latitude))[0] - 7e5) / 2

    def write():
        write_tiff(folder / "dome.tif", x, y[::-1], dome, UTM)
        write_tiff(folder / "bed.tif", longitude, latitude, bed, "EPSG:4326")
        np.savetxt(folder / "dome.xyz", np.stack([*np.meshgrid(x, y), dome], -1).reshape(-1, 3))

    on_root(WORLD, write)
    return folder


def dome_settings(folder, *overrides, **inputs):
    inputs = {"thickness": {"file": "dome.tif"}, "bed": {"file": "bed.tif"}} | inputs
    table = {"mesh": {"resolution": 200}, "inputs": inputs}
    return resolve(GlacierSettings, table, [*LINEAR, *overrides], folder)


@pytest.mark.mpi
def test_results_return_to_the_grid_of_an_input(maps, no_report):
    for kind, like in [("geotiff", "thickness"), ("netcdf", "bed")]:
        settings = dome_settings(maps, f"output.grid={kind}", f"output.like={like}")
        run_case(WORLD, _case.CASE, settings, maps / kind)
    given, written = read_grid(maps / "dome.tif"), read_grid(maps / "geotiff/grid/thickness.tif")
    assert written.crs == UTM
    np.testing.assert_allclose([written.x, written.y], [given.x, given.y], rtol=1e-12)
    np.testing.assert_allclose(np.nan_to_num(written.values), given.values, atol=8)
    base = read_grid(maps / "netcdf/grid.nc", "base", "m", crs=UTM)
    assert base(np.array([[7.005e5], [5.2e6]])) == pytest.approx(1750, abs=0.1)

    degrees = xarray.load_dataset(maps / "netcdf/grid.nc")
    assert degrees.thickness.shape == (80, 90)
    heading = np.arctan2(degrees.surface_velocity_y.mean(), degrees.surface_velocity_x.mean())
    convergence = pyproj.Proj(UTM).get_factors(11.627, 46.923).meridian_convergence
    assert np.degrees(float(heading)) == pytest.approx(-convergence, abs=0.3)


def test_the_climate_may_be_a_raster_in_degrees(maps):
    smb = {"file": "bed.tif", "units": "mm w.e./a"}
    settings = dome_settings(maps, "time.duration=1", mass_balance=smb)
    forcing = forcings_at(settings, np.array([[7e5, 5.2e6]]), np.zeros(1))["mass_balance"]
    assert forcing(np.zeros((3, 1)), 0) == pytest.approx(2000 / 910, rel=1e-4)


SPEED = {"file": "dome.tif", "units": "m/a"}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("overrides", "inputs", "message"),
    [
        ([], {"thickness": {"file": "dome.xyz"}}, r"inputs\.bed is in degrees.*inputs\.crs"),
        ([], {"thickness": {"file": "dome.xyz"}, "crs": 32633}, r"inputs\.bed: .*does not cover"),
        ([], {"crs": "EPSG:4326"}, r"inputs\.crs.*in degrees"),
        ([], {"bed": {"file": "bed.tif", "crs": "Swiss?"}}, r"inputs\.bed\.crs.*not a known"),
        ([], {"surface_speed": {"file": "dome.tif"}}, "surface_speed: .*no units"),
        ([], {"surface_speed": SPEED | {"units": "m/s"}}, "outside the plausible 0 to 50000"),
        ([], {"surface_velocity_x": SPEED}, "or both"),
        ([], {"sides": {"north": "no-slip"}}, "no boundary 'north'; it has: outline"),
        (["inversion={}"], {"surface_speed": SPEED}, "needs inputs.friction_coefficient"),
        (["inversion={}"], {"friction_coefficient": 1e3}, "needs inputs.surface_speed"),
        (["inversion.field=rate_factor", "flow.model=sia"], {"surface_speed": SPEED}, "cannot be"),
        (["mesh.outline=absent.shp"], {}, r"mesh\.outline: .*absent\.shp: no such file"),
        (["mesh.file=a.msh"], {}, "mesh.resolution has no effect with mesh.file"),
        (["mesh.flowline=true"], {}, "binary file, where text was expected"),
        (["output.grid=netcdf", "output.like=surface"], {}, "there are: thickness, bed"),
    ],
)
def test_bad_input_names_its_setting(maps, overrides, inputs, message):
    with pytest.raises(InputError, match=message):
        run_case(WORLD, _case.CASE, dome_settings(maps, *overrides, **inputs), maps / "out")


def example(name, data, folder):
    def copy():
        for path in [support.REPOSITORY / "examples" / f"{name}.toml", *data]:
            shutil.copy(path, folder)

    on_root(WORLD, copy)
    return folder / f"{name}.toml"


@pytest.mark.mpi
@pytest.mark.slow
def test_the_aletsch_example(shared_data, shared_tmp_path):
    toml = example("aletsch", shared_data.glob("aletsch/*"), shared_tmp_path)
    results = run(toml, "mesh.resolution=400m", "inversion.max_iterations=6")
    assert results["volume_km3"] == pytest.approx(13.8, rel=0.03)
    assert results["rms_misfit_m_per_yr"] < 0.75 * results["uniform_rms_misfit_m_per_yr"]
    drag = read_grid(shared_tmp_path / "out/grid.nc", "friction_coefficient", "Pa yr/m")
    assert (drag.values.shape, drag.crs) == ((264, 199), UTM)


def test_the_hintereisferner_example(shared_data, tmp_path, no_report):
    results = run(example("hintereisferner", shared_data.glob("hintereis*/*"), tmp_path), *LINEAR)
    assert results["volume_km3"] == pytest.approx(0.578, rel=0.03)
    assert results["area_km2"] == pytest.approx(8.04, rel=0.03)
    assert read_grid(tmp_path / "out/grid/surface_speed.tif").values.shape == (157, 241)


def test_the_tete_rousse_example(shared_data, tmp_path, no_report):
    toml = example("tete_rousse", shared_data.glob("teterousse/*"), tmp_path)
    results = run(toml, "mesh.layers=1")
    surface, bed = (read_grid(tmp_path / f"DEM_TR_{name}.dat") for name in ("surf", "bed"))
    points = np.reshape(np.meshgrid(bed.x, bed.y), (2, -1))
    volume = 4 * np.nansum(np.maximum(surface(points) - bed(points), 0))
    assert results["volume_km3"] == pytest.approx(volume / 1e9, rel=0.03)
    ice = xarray.load_dataset(tmp_path / "out" / "fields.nc")
    edges = np.sort(ice.face_nodes.values.astype(int)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    edges, uses = np.unique(edges, axis=0, return_counts=True)
    is_held = np.isin(np.arange(ice.sizes["node"]), edges[uses == 1])
    assert np.count_nonzero(is_held) == 2 * 74
    np.testing.assert_array_equal(ice.surface_speed == 0, is_held | (ice.thickness < 1))


def test_the_arolla_example_matches_the_benchmark(shared_data, tmp_path):
    results = run(example("arolla", shared_data.glob("ismip_hom/*.dat"), tmp_path))
    published = read_table(shared_data / "ismip_hom/E_000_speed.csv").column("fs_median").max()
    assert results["max_surface_speed_m_per_yr"] == pytest.approx(published, rel=0.03)


def test_an_outline_on_another_projection_needs_its_name(shared_data):
    def read(**stated):
        topography = {"file": "greenland/GRL-16KM_TOPO-M17.nc"}
        inputs = {"thickness": topography | {"variable": "H_ice"}, "bed": 0}
        mesh = {"resolution": "40 km", "outline": {"file": "outlines/DomainOutline.exp"} | stated}
        settings = resolve(GlacierSettings, {"mesh": mesh, "inputs": inputs}, [], shared_data)
        site = site_of(settings)
        return site.maps.maps["thickness"], _case.find_footprint(site, settings)

    with pytest.raises(InputError, match=r"does not cover mesh\.outline.*same projection"):
        read()
    thickness, mesh = read(crs="+proj=stere +lat_0=90 +lat_ts=71 +lon_0=-39 +datum=WGS84")
    volume = thickness.sample(mesh.points)[mesh.cells].mean(axis=1) @ mesh.cell_sizes
    assert volume / 1e9 == pytest.approx(2.96e6, rel=0.03)
