"""The NetCDF outputs, in independent checkers and readers."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.cases import run

FIXTURES = Path(__file__).parents[2] / "fixtures"
RUNS = {
    "3D": ("dome", "mesh.resolution=200km", "time.duration=100yr", "time.frames=1"),
    "flowline": ("mismip", "flow.model=ssa", "mesh.resolution=20km", "time.duration=1yr"),
    "sea ice": ("seaice-benchmark", "mesh.resolution=64km", "time.duration=4min"),
    "placed land": (str(FIXTURES / "land-ice-2" / "settings.toml"), "time.frames=1"),
    "placed sea": (str(FIXTURES / "sea-ice-2" / "settings.toml"), "time.frames=1"),
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    for name, arguments in RUNS.items():
        run(folder / name, *arguments)
    paths = [*folder.glob("*/fields.nc"), *folder.glob("*/frames/000000001.nc")]
    assert len(paths) == 10
    return paths


def check(program, *arguments):
    found = shutil.which(program, path=Path(sys.executable).parent)
    result = subprocess.run([found, *arguments], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_cf(outputs):
    cells = [path for output in outputs for path in output.parent.glob("cells.nc")]
    cells += outputs[0].parents[1].glob("*/timeseries.nc")
    # CF 1.11 takes over UGRID's values of cf_role, which this checker does not know.
    skipped = "--skip-checks=check_cf_role", "--skip-checks=check_single_cf_role"
    check("compliance-checker", "--test=cf:1.11", *skipped, *outputs, *cells)


def test_ugrid(outputs):
    for path in outputs:
        check("ugrid-checker", path)


def test_xugrid(outputs):
    import xugrid

    for path in outputs:
        with xugrid.open_dataset(path) as fields:
            assert fields["thickness"].ugrid.grid.n_node == fields.sizes["node"]
