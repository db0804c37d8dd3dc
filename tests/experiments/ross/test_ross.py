import shutil

from mpi4py import MPI
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import cryofem
import support
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.experiments.ross.case import misfits
from cryofem.experiments.ross.data import SPACING, Velocities, read_ross
from cryofem.experiments.ross.setup import interpolated, shelf_footprint, stations_on
from support import cases

WORLD = MPI.COMM_WORLD
EXAMPLE = str(support.REPOSITORY / "examples" / "ross.toml")
ROWS, COLUMNS = 12, 10


def run(target, folder, *overrides):
    return run_case(WORLD, *prepare(WORLD, target, overrides), folder)


def write_bay(folder):
    """Cells of 6′. Ice enters at 200 m/yr through the last row, and ends before the third."""
    fields = np.zeros((10, ROWS, COLUMNS))
    fields[0, :-1, 1:-1] = fields[4] = fields[6, :2] = 1
    fields[1], fields[2], fields[3] = 180, 200, 400
    blocks = [[ROWS, COLUMNS, 10], -9 + np.arange(ROWS + 1) / 10, np.arange(COLUMNS + 1) / 10]
    texts = {
        "111by147Grid.dat": "".join(
            f"# block\n{' '.join(map(str, np.ravel(block)))}\n\n" for block in [*blocks, *fields]
        ),
        "kbc.dat": "".join(f"{ROWS} {column}\n" for column in range(3, 8)),
        "inlets.dat": "6 1 90 50\n",
        "riggs_clean.dat": "1 0 0 8 27 0 0 27 0 -1 200 0 180 5\n2 0 0 8 27 0 0 27 0 +1 9 0 0 5\n",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)


@pytest.fixture
def bay(shared_tmp_path):
    if WORLD.rank == 0:
        write_bay(shared_tmp_path)
    WORLD.barrier()
    return shared_tmp_path


@pytest.mark.mpi
def test_a_bay_is_placed_and_named(bay):
    ross = read_ross(bay)
    footprint = shelf_footprint(ross, SPACING, WORLD)
    stations = stations_on(footprint, ross.stations)
    assert stations.points / SPACING == pytest.approx(np.array([[4, 5]]))
    assert stations.values == pytest.approx(np.array([[0, -200]]))
    assert ross.inflow.points[-1] / SPACING == pytest.approx([0, 5])
    assert ross.inflow.values[-1] == pytest.approx([50, 0])
    front = footprint.points[footprint.boundaries["front"]] / SPACING
    assert front[..., 1].max() < 2.5
    assert np.ptp(front[..., 0]) > 6


@pytest.mark.mpi
def test_a_bay_flows_seaward_and_faster_with_lighter_ice(bay):
    outcome = run(EXAMPLE, bay / "out", f"data={bay}")
    *_, observed_u, observed_v, u, v = np.loadtxt(
        bay / "out/stations.csv", delimiter=",", skiprows=1
    )
    assert v < -abs(u)
    misfit = np.hypot(u - observed_u, v - observed_v)
    assert outcome.results["station_rms_misfit_m_per_yr"] == pytest.approx(misfit)
    assert (bay / "out/report.png").stat().st_size > 10_000
    lighter = run("ross", bay / "lighter", f"data={bay}", "ice_density=850").results
    assert lighter["max_surface_speed_m_per_yr"] > outcome.results["max_surface_speed_m_per_yr"]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("kbc.dat", None, "kbc.dat: no such file"),
        ("kbc.dat", "", "kbc.dat: the file is empty"),
        ("kbc.dat", "\n", "kbc.dat is empty"),
        ("kbc.dat", "version https://git-lfs.github.com/spec/v1\n", "run git lfs pull"),
        ("kbc.dat", "3 4\n0 4\n", "row 0, column 4 is not on the grid"),
        ("inlets.dat", "3 4 90 50\n3 5 90\n", "line 2 has 3 columns, not 4"),
        ("inlets.dat", "3 4 90 0,5\n", "inlets.dat: could not convert"),
        ("111by147Grid.dat", "# sizes\n111 147 10\n", "1 blocks after a # line, not 13"),
        ("riggs_clean.dat", "1 0 0 2 0 0 0 0 0 1 9 0 0 5\n", "no station"),
    ],
)
def test_a_bad_file_is_named(bay, name, text, message):
    if WORLD.rank == 0:
        (bay / name).unlink() if text is None else (bay / name).write_text(text)
    WORLD.barrier()
    with pytest.raises(cryofem.InputError, match=message):
        run("ross", bay / "out", f"data={bay}")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("flow.model=stokes", "for ssa"),
        ("time.duration=1yr", "does not evolve"),
        ("inversion.smoothing=1km", "without invert=true"),
        ("flow.glen_exponent=4", "its own rate_factor"),
    ],
)
def test_a_setting_without_effect_is_refused(setting, message):
    with pytest.raises(cryofem.InputError, match=message):
        prepare(WORLD, "ross", ["data=.", setting])


@given(st.integers(1, 200), st.floats(0, 2 * np.pi))
def test_an_error_of_30_m_per_yr_at_each_station_scores_156(count, angle):
    observed = np.random.default_rng(count).normal(0, 500, (count, 2))
    modelled = observed + 30 * np.array([np.cos(angle), np.sin(angle)])
    found = misfits(modelled, Velocities(observed, observed))
    assert found == pytest.approx({"chi_squared": 156, "station_rms_misfit_m_per_yr": 30})


def test_the_real_stations_and_inlets_lie_where_the_grid_has_them(shared_data):
    ross = read_ross(shared_data / "ross")
    footprint = shelf_footprint(ross, SPACING, WORLD)
    stations = stations_on(footprint, ross.stations)
    gridded = interpolated(ross.speed, stations.points.T)
    assert len(stations.points) > 130
    assert np.nanmedian(np.abs(gridded - np.linalg.norm(stations.values, axis=1))) < 10
    coast = KDTree(footprint.points[footprint.boundaries["coast"].ravel()])
    print(coast.query(ross.inflow.points)[0].max() / SPACING)
    assert coast.query(ross.inflow.points)[0].max() < 1.5 * SPACING


def test_inversion_lowers_the_misfit_at_the_stations(shared_data, tmp_path):
    options = f"data={shared_data / 'ross'}", "mesh.resolution=25km", "invert=true"
    first = run(EXAMPLE, tmp_path / "first", *options, "inversion.max_iterations=10").results
    assert first["chi_squared"] < first["uniform_chi_squared"] / 4
    again = run(EXAMPLE, tmp_path / "again", *options, f"inversion.source={tmp_path / 'first'}")
    assert again.results["chi_squared"] == pytest.approx(first["chi_squared"], rel=1e-3)


@pytest.mark.verify
def test_the_example_fits_no_worse_than_the_published_models(shared_data, tmp_path):
    shutil.copytree(shared_data / "ross", tmp_path / "ross")
    fit, _ = cases.run(tmp_path / "out", str(shutil.copy(EXAMPLE, tmp_path))).checks
    assert (fit.verdict, fit.binding) == ("pass", True)
