import shutil

from mpi4py import MPI
import numpy as np
import pytest
import xarray

import support
from cryofem import InputError, Simulation
from cryofem.base.parallel import on_root
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.experiments.framework.settings.toml_files import resolve
from cryofem.experiments.glacier import case as _case
from cryofem.experiments.glacier.settings import GlacierSettings
from cryofem.experiments.sites import glacier_site
from cryofem.files.reading.glacier.footprint import meshing as _meshing
from cryofem.files.reading.glacier.ice import geometry as _geometry
from cryofem.files.reading.maps.values import sample
from support.regions import site_of

WORLD = MPI.COMM_WORLD
AXIS = np.linspace(-12e3, 12e3, 49)
RADIUS, HEIGHT = 9e3, 400.0
DOME_KM3 = np.pi / 2 * RADIUS**2 * HEIGHT / 1e9
SQUARE = "mesh.outline=[[0, 0], [4000, 0], [4000, 4000], [0, 4000]]"


def variable(name, file="topo.nc"):
    return {"file": file, "variable": name}


@pytest.fixture
def folder(shared_tmp_path):
    """A dome on an island, a detached patch, and spoilt copies of the fields."""
    x, y = np.meshgrid(AXIS, AXIS)
    radius = np.hypot(x, y)
    thickness = HEIGHT * np.maximum(1 - (radius / RADIUS) ** 2, 0)
    thickness[np.hypot(x - 9e3, y - 9e3) < 1500] = 0.5
    bed = np.where(x < -10.5e3, -800, 500 + x / 50)
    fields = {
        "thickness": thickness,
        "bed": bed,
        "surface": np.maximum(bed + thickness, 0),
        "drag": 2000 + x / 10,
        "ragged_thickness": np.where(thickness > 0, thickness, np.where(x > 0, np.nan, -9999)),
        "ragged_bed": np.where(thickness > 0, bed, np.where(x > 0, np.nan, -9999)),
        "holed_bed": np.where(radius < 2000, np.nan, bed),
        "pitted_bed": np.where(radius == 0, -88888, bed),
        "in_km": thickness / 1e3,
        "in_cm": thickness * 100,
        "trough": -900 - 800 * np.exp(-(((x - 2e3) / 700) ** 2)),
        "nothing": 0 * thickness,
        "stream": 100 * np.exp(-((y / 1500) ** 2)),
    }
    data = xarray.Dataset({n: (("y", "x"), v) for n, v in fields.items()}, {"x": AXIS, "y": AXIS})

    def write():
        data.to_netcdf(shared_tmp_path / "topo.nc")
        data.sel(x=slice(0, None)).to_netcdf(shared_tmp_path / "half.nc")
        data.assign_coords(x=AXIS / 1e3, y=AXIS / 1e3).to_netcdf(shared_tmp_path / "km.nc")

    on_root(WORLD, write)
    return shared_tmp_path


def settings_for(folder, *overrides, **inputs):
    inputs = {"thickness": variable("thickness"), "bed": variable("bed")} | inputs
    table = {
        "mesh": {"resolution": "1.5 km", "layers": 2},
        "inputs": {name: value for name, value in inputs.items() if value is not None},
    }
    return resolve(GlacierSettings, table, overrides, folder)


def run(folder, *overrides, comm=WORLD, **inputs):
    out = folder / ("together" if comm is WORLD else f"alone{WORLD.rank}")
    return run_case(comm, _case.CASE, settings_for(folder, *overrides, **inputs), out).results


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(_case, "report", lambda *_: None)


@pytest.mark.parametrize(
    "inputs",
    [
        {"bed": None, "surface": variable("surface")},
        {"thickness": None, "surface": variable("surface")},
        {"thickness": variable("ragged_thickness"), "bed": variable("ragged_bed")},
        {"thickness": variable("in_km") | {"units": "km"}},
    ],
)
def test_other_inputs_describe_the_same_ice(folder, inputs):
    expected, found = (site_of(settings_for(folder, **given)).maps for given in ({}, inputs))
    assert found.footprint.area == expected.footprint.area
    np.testing.assert_allclose(found.maps["thickness"].values, expected.maps["thickness"].values)
    margin = np.array([[RADIUS + 250, 0], [-RADIUS - 250, 0]])
    elevation = sample(found.maps.get("bed") or found.maps["surface"], margin)
    np.testing.assert_allclose(elevation, 500 + margin[:, 0] / 50, atol=20)


@pytest.mark.mpi
@pytest.mark.parametrize("model", ["blatter-pattyn", "stokes"])
def test_a_dome_flows_alike_on_any_rank_count(folder, model):
    results = run(folder, f"flow.model={model}")
    assert results["volume_km3"] == pytest.approx(DOME_KM3, rel=0.03)
    radius = np.linspace(0, RADIUS)
    slope = 2 * HEIGHT * radius / RADIUS**2 + 1 / 50
    shallow_ice = (
        1e-16 / 2 * (910 * 9.81 * slope) ** 3 * (HEIGHT * (1 - (radius / RADIUS) ** 2)) ** 4
    )
    assert 0.7 < results["max_surface_speed_m_per_yr"] / shallow_ice.max() < 1
    written = {path.name for path in (folder / "together").iterdir()}
    assert written >= {"report.png", "fields.nc", "fields.pvtu", "checkpoint.nc"}
    if WORLD.size > 1:
        run(folder, f"flow.model={model}", comm=MPI.COMM_SELF)
        together, alone = (
            xarray.load_dataset(folder / name / "fields.nc").speed
            for name in ("together", f"alone{WORLD.rank}")
        )
        np.testing.assert_allclose(together, alone, atol=1e-4 * float(alone.max()))


@pytest.mark.parametrize(
    ("friction", "exponent"),
    [("2 kPa yr/m", 1), (variable("drag") | {"units": "Pa yr/m"}, 1), (3e4, 3)],
)
def test_friction_balances_the_driving_stress(folder, no_report, friction, exponent):
    run(folder, friction_coefficient=friction, friction_exponent=exponent)
    fields = xarray.load_dataset(folder / "together" / "fields.nc")
    node = fields.isel(node=int(np.argmin(np.hypot(fields.x + 5000, fields.y).values)))
    slope = np.hypot(1 / 50 - 2 * HEIGHT * node.x / RADIUS**2, 2 * HEIGHT * node.y / RADIUS**2)
    coefficient = {str: 2000, dict: 2000 + node.x / 10, float: friction}[type(friction)]
    drag = coefficient * node.basal_speed ** (1 / exponent)
    assert float(drag) == pytest.approx(float(910 * 9.81 * node.thickness * slope), rel=0.15)


def test_constants_within_an_outline(folder, no_report):
    results = run(folder, SQUARE, thickness="0.1 km", bed=50)
    assert results["volume_km3"] == pytest.approx(1.6)


def test_floating_ice_draws_a_warning(folder, monkeypatch):
    warnings = []
    monkeypatch.setattr(_geometry._log, "warning", lambda text, *args: warnings.append(text % args))
    site_of(settings_for(folder))
    site_of(settings_for(folder, bed=-500))
    site_of(settings_for(folder, bed=-500, sea=False))
    assert warnings == [
        "100 % of the ice would float, but is treated as grounded (see inputs.shelves)"
    ]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("overrides", "inputs", "message"),
    [
        ([], {"bed": None}, "exactly two of thickness, bed and surface, not: thickness"),
        ([], {"surface": 0}, "exactly two"),
        ([], {"thickness": 100}, "give mesh.outline"),
        ([], {"bed": variable("bed", "absent.nc")}, r"inputs\.bed: .*absent\.nc: no such file"),
        ([], {"bed": variable("topg")}, "no variable 'topg'; it has: bed, drag"),
        ([], {"bed": variable("bed") | {"units": "kg"}}, "'kg' cannot be converted"),
        ([], {"bed": variable("holed_bed")}, r"topo\.nc\) has no value under the ice at x ="),
        ([], {"bed": variable("pitted_bed")}, "is -88888 m at x = 0 m, y = 0 m"),
        ([], {"bed": variable("bed", "half.nc")}, "does not cover the ice"),
        ([], {"bed": "20 km"}, "inputs.bed is 20000 m, outside"),
        ([], {"thickness": variable("nothing")}, "there is no ice"),
        ([], {"thickness": variable("in_km")}, "at most 0.4 m thick"),
        ([], {"thickness": variable("in_cm")}, "outside the plausible 0 to 6000 m"),
        ([], {"thickness": variable("thickness", "km.nc")}, "coordinates in km"),
        ([], {"friction_coefficient": variable("drag")}, "no units attribute"),
        ([], {"friction_coefficient": -1}, "outside the plausible"),
        ([], {"friction_coefficient": 0}, "nothing would hold the ice"),
        ([], {"friction_exponent": 3}, "no effect without"),
        ([SQUARE], {"thickness": -5}, "no ice inside mesh.outline"),
        ([SQUARE.replace("4000", "40000")], {}, "does not cover mesh.outline"),
        (["mesh.outline=[[0, 0], [9, 9], [9, 0], [0, 9]]"], {}, "mesh.outline: .*crosses"),
        (["mesh.resolution=1cm"], {}, "GB of memory"),
        (["mesh.resolution=1cm", SQUARE], {}, "GB of memory"),
    ],
)
def test_bad_input_is_refused_before_meshing(folder, monkeypatch, overrides, inputs, message):
    for mesher in ("trace", "polygon"):
        monkeypatch.delattr(_meshing, mesher)
    with pytest.raises(InputError, match=message):
        run(folder, *overrides, **inputs)


def test_a_mesh_too_coarse_for_the_ice_is_refused(folder):
    with pytest.raises(InputError, match=r"mesh\.resolution: no patch of ice"):
        run(folder, "mesh.resolution=100km")


@pytest.mark.mpi
def test_the_greenland_example_runs_and_repeats(shared_data, shared_tmp_path, no_report):
    folder = shared_tmp_path
    example, grids = support.REPOSITORY / "examples", shared_data / "greenland"
    for source in (example / "greenland.toml", grids / "GRL-16KM_TOPO-M17.nc"):
        on_root(WORLD, lambda source=source: shutil.copy(source, folder))
    first = prepare(WORLD, str(folder / "greenland.toml"), ["mesh.resolution=80km"])
    results = run_case(WORLD, *first, folder / "out").results
    assert results["volume_km3"] == pytest.approx(2.96e6, rel=0.02)
    assert prepare(WORLD, str(folder / "out" / "settings.toml"), []) == first


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["adapted", "centroidal"])
def test_a_refined_mesh_keeps_the_volume_and_varies_its_cells(folder, kind):
    settings = f"mesh.refine={kind}", "mesh.resolution=800m", "flow.model=sia"
    results = run(folder, *settings, surface_speed=variable("stream") | {"units": "m/a"})
    assert results["volume_km3"] == pytest.approx(DOME_KM3, rel=0.02)
    fields = xarray.load_dataset(folder / "together/fields.nc")
    corners = np.column_stack([fields.x, fields.y])[fields.face_nodes]
    areas = np.linalg.det(corners[:, 1:] - corners[:, :1])
    assert np.quantile(areas, 0.95) > 3 * np.quantile(areas, 0.05)


@pytest.mark.mpi
@pytest.mark.slow
def test_an_inversion_outlasts_checkpoints_a_restart_and_the_ice(folder):
    inputs = {"friction_coefficient": 3000, "surface_speed": 5, "mass_balance": -90}
    given = "mesh.resolution=3km", "flow.horizontal_degree=1", "inversion.max_iterations=2"
    first = run(folder, *given, "time.duration=1", **inputs)
    later = settings_for(folder, *given, "time.duration=8", **inputs)
    out = folder / "together"
    last = run_case(WORLD, _case.CASE, later, out, restart=True).results
    assert last["inverted_rms_misfit_m_per_yr"] == first["inverted_rms_misfit_m_per_yr"]
    assert last["volume_km3"] == 0
    assert "rms_misfit_m_per_yr" in first.keys() - last.keys()
    assert {"inversion.csv", "fields.nc"} <= {path.name for path in out.iterdir()}


@pytest.mark.mpi
def test_the_comparison_hides_no_bad_observation(folder, no_report, monkeypatch):
    monkeypatch.setattr(glacier_site, "observed_at", lambda _, points: points[:, 0])
    with pytest.raises(InputError, match="observed_speed is negative"):
        run(folder, "mesh.resolution=3km", "flow.model=sia", surface_speed=5)


@pytest.mark.mpi
def test_a_shelf_is_refined_by_its_surface_and_not_by_the_seabed(folder):
    def points_over(bed):
        shelf = "mesh.refine=adapted", "flow.model=ssa", SQUARE, "mesh.resolution=500m"
        settings = settings_for(folder, *shelf, bed=bed)
        return _case.find_footprint(site_of(settings), settings).points

    np.testing.assert_array_equal(points_over(variable("trough")), points_over(-900))


@pytest.mark.mpi
def test_an_inversion_is_saved_before_the_first_step(folder, monkeypatch):
    monkeypatch.setattr(Simulation, "run", None)
    given = "mesh.resolution=3km", "flow.horizontal_degree=1", "inversion.max_iterations=2"
    with pytest.raises(TypeError):
        run(folder, *given, "time.duration=1", friction_coefficient=3000, surface_speed=5)
    saved = {path.name for path in (folder / "together").iterdir()}
    assert {"inversion.csv", "checkpoint.nc"} <= saved
