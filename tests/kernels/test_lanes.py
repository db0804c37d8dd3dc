"""Processors differ in the width of their vectors; results and checkpoints must not."""

import json
import shutil

import pytest

import support

OTHER_WIDTH = """
import sys
from cryofem.kernels import compiler as _compiler
_compiler.LANES = 12 - _compiler.LANES
from cryofem.command_line import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize(
    ("case", "unit", "result"),
    [
        (("seaice-benchmark", "mesh.resolution=47km"), "h", "mean_shear_per_s"),
        (("mismip", "flow.model=ssa", "mesh.resolution=8km"), "yr", "grounded_area_km2"),
    ],
)
@pytest.mark.slow
def test_a_run_goes_on_with_vectors_of_the_other_width(tmp_path, run_cli, case, unit, result):
    assert run_cli("run", *case, f"time.duration=1{unit}", "--out", "same").returncode == 0
    shutil.copytree(tmp_path / "same", tmp_path / "other")
    more = "run", *case, f"time.duration=2{unit}", "--restart", "--out"
    assert run_cli(*more, "same").returncode == 0
    assert support.run_python("-c", OTHER_WIDTH, *more, "other", cwd=tmp_path).returncode == 0
    same, other = (
        json.loads((tmp_path / name / "summary.json").read_text())["results"][result]
        for name in ("same", "other")
    )
    assert other == pytest.approx(same, rel=1e-9)
