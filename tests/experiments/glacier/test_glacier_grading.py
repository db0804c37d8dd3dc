"""`mesh.finest`, on a slab that floats beyond x = 60 km and has a fast stripe along y = 20 km."""

from mpi4py import MPI
import numpy as np
import pytest
import tomli_w
import xarray

import cryofem
from cryofem.base.parallel import on_root
from cryofem.experiments.glacier import case
from support.regions import WORLD, meshed

pytestmark = pytest.mark.mpi

LINE = 60e3
AXES = {"x": np.arange(0, 120e3 + 1, 500), "y": np.arange(0, 80e3 + 1, 500)}
SPEED = 'inputs.surface_speed={file="%s", variable="speed", units="m/yr"}'


@pytest.fixture
def toml(shared_tmp_path):
    x, y = np.meshgrid(*AXES.values())
    maps = {
        "thickness": 500 + 0 * x,
        "bed": -500 * 910 / 1028 + (LINE - x) / 200,
        "speed": np.where(abs(y - 20e3) <= 3e3, 900.0, 1.0),
    }
    inputs = {name: {"file": "maps.nc", "variable": name} for name in ("thickness", "bed")}
    table = {
        "mesh": {"resolution": "8 km", "finest": "1 km"},
        "inputs": inputs | {"friction_coefficient": 1e3},
        "flow": {"model": "ssa"},
    }

    def write():
        data = {name: (("y", "x"), values) for name, values in maps.items()}
        xarray.Dataset(data, AXES).to_netcdf(shared_tmp_path / "maps.nc")
        (shared_tmp_path / "ice.toml").write_text(tomli_w.dumps(table))

    on_root(WORLD, write)
    return shared_tmp_path / "ice.toml"


def centres_and_sizes(footprint):
    sizes = np.sqrt(footprint.cell_sizes * 4 / np.sqrt(3))
    return *footprint.points[footprint.cells].mean(axis=1).T, sizes


def test_cells_are_finest_at_the_line_and_grow_by_a_fifth(toml):
    footprint = meshed(str(toml))[0]
    x, _, sizes = centres_and_sizes(footprint)
    distance = abs(x - LINE)
    ratios = sizes / np.minimum(1e3 + 0.2 * (distance - 3e3).clip(0), 8e3)
    for band in (distance < 3e3, (distance > 3e3) & (distance < 38e3), distance > 38e3):
        assert np.median(ratios[band]) == pytest.approx(1, abs=0.12)
    assert ratios.max() < 1.4
    assert footprint.quality()["min_angle_deg"] > 25
    assert footprint.cell_sizes.sum() == pytest.approx(120.5e3 * 80.5e3, rel=1e-3)
    assert {"outline", "left", "right", "front", "back"} <= footprint.boundaries.keys()


def test_fast_ice_is_fine_too_within_an_outline(toml):
    box = "mesh.outline=[[0, 0], [100e3, 0], [100e3, 80e3], [0, 80e3]]"
    footprint = meshed(str(toml), box, SPEED % toml.with_name("maps.nc"))[0]
    x, y, sizes = centres_and_sizes(footprint)
    assert np.median(sizes[(x < 20e3) & (abs(y - 20e3) < 3e3)]) == pytest.approx(1e3, rel=0.12)
    assert np.median(sizes[(x < 20e3) & (y > 60e3)]) == pytest.approx(8e3, rel=0.2)
    assert footprint.cell_sizes.sum() == pytest.approx(100e3 * 80e3)
    assert "side4" in footprint.boundaries


def test_a_script_on_one_rank_gets_the_mesh_of_the_case(toml):
    maps = {n: cryofem.InputFile(toml.with_name("maps.nc"), n) for n in ("thickness", "bed")}
    alone = cryofem.Glacier(**maps, resolution=8e3, finest=1e3, shelves=True, comm=MPI.COMM_SELF)
    footprint = meshed(str(toml))[0]
    assert np.array_equal(alone.footprint.points, footprint.points)
    assert np.array_equal(alone.footprint.cells, footprint.cells)
    for options, message in [({"finest": 9e3}, "less than"), ({"refine": "adapted"}, "not both")]:
        with pytest.raises(cryofem.InputError, match=message):
            cryofem.Glacier(**maps, resolution=8e3, **{"finest": 1e3} | options)


def test_the_memory_is_estimated_for_the_graded_cells_before_they_are_made(toml, monkeypatch):
    asked = []
    monkeypatch.setattr(
        case, "require_flow_memory", lambda _, __, cells, **___: asked.append(cells)
    )
    count = len(meshed(str(toml))[0].cells)
    assert asked[-1] == count
    assert asked[-2] == pytest.approx(count, rel=0.15)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("inputs.bed=100", "mesh.finest: there is nothing to grade towards: the ice has no ground"),
        ("mesh.finest=8km", "mesh.finest must be less than mesh.resolution"),
        ("mesh.refine=adapted", "mesh.finest or mesh.refine"),
        ("mesh.flowline=true", "mesh.finest has no effect with mesh.flowline"),
        ("mesh.finest=0.1mm", "mesh.finest: .* GB of memory"),
    ],
)
def test_a_grading_that_cannot_be_made_is_refused(toml, override, message):
    with pytest.raises(cryofem.InputError, match=message):
        meshed(str(toml), override)
