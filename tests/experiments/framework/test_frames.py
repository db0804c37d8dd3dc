import json

import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.files.writing.results import States
from cryofem.meshes.columns.probe import Probe, dense_profile
from cryofem.models.land_ice.flow.shallow_ice.flow import ShallowIceFlow
from support import sheets
from support.cases import run

pytestmark = pytest.mark.mpi

DOME = "dome", "mesh.resolution=150km", "time.step=500yr"


@pytest.mark.slow
def test_frames_outlast_checkpoints_and_a_restart_and_change_nothing(shared_tmp_path):
    folder, often = shared_tmp_path / "parts", "checkpoint.interval=0"
    plain = run(shared_tmp_path / "plain", *DOME, "time.duration=4kyr", "time.frames=0").results
    run(folder, *DOME, "time.duration=2kyr", "time.frames=2", often)
    parts = run(folder, "dome", "time.duration=4kyr", "time.frames=4", restart=True).results
    assert parts["volume_km3"] == plain["volume_km3"]
    results = cryofem.open_results(folder)
    assert results.time.values.tolist() == [500, 1000, 2000, 3000, 4000]
    assert np.all(np.diff(results.thickness.max("node")) > 0)
    assert np.all(results.surface_speed.max("node")[1:] > 0)
    assert results.face_nodes.dims == ("face", "corner")
    assert "frames/000000001.nc" in json.loads((folder / "summary.json").read_text())["files"]
    assert cryofem.open_results(shared_tmp_path / "plain").sizes["time"] == 1


def test_a_probe_gives_the_polynomials_of_the_model(shared_tmp_path):
    sheet = sheets.ice_cap("sia", 2, 10)
    behind(sheet.thermal).values[:] += 1e4 * np.sin(9 * behind(sheet.thermal).space.sigma) - 3e4
    cryofem.save_fields(sheet, shared_tmp_path / "cap.nc")
    saved, point = States(shared_tmp_path / "cap.nc")[0], np.array([140e3, 155e3])
    column = Probe(saved).column(saved, saved.volume_fields["temperature"].values, point)
    z, values = dense_profile(saved, column)
    exact = sheet.thermal.temperature_profile(point, (z - z[0]) / np.ptp(z))
    assert values == pytest.approx(exact, abs=1e-9)
    assert "time" not in cryofem.open_results(shared_tmp_path / "cap.nc").dims


def test_shallow_ice_is_solved_once_for_the_final_fields(shared_tmp_path, monkeypatch):
    solved, solve = [], ShallowIceFlow.solve
    monkeypatch.setattr(ShallowIceFlow, "solve", lambda *given: solved.append(1) or solve(*given))
    run(shared_tmp_path / "run", *DOME, "time.duration=1kyr", "time.frames=0")
    assert len(solved) == 1
    assert cryofem.open_results(shared_tmp_path / "run").surface_speed.max() > 0
