import pytest

import cryofem
from support import WORLD
from support.sheets import ice_cap

pytestmark = pytest.mark.mpi

WRITERS = {
    "state.nc": lambda sheet, path: cryofem.save_checkpoint(cryofem.Simulation(sheet), path),
    "fields.nc": cryofem.save_fields,
    "picture.png": cryofem.plot,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_path_may_start_at_home(name, shared_tmp_path, monkeypatch):
    sheet = ice_cap("sia")
    WRITERS[name](sheet, shared_tmp_path / f"first_{name}")  # fills the caches of the real home
    monkeypatch.setenv("HOME", str(shared_tmp_path))
    WRITERS[name](sheet, f"~/{name}")
    assert (shared_tmp_path / name).stat().st_size > 0


@pytest.mark.parametrize("name", WRITERS)
def test_a_folder_that_rank_0_lacks_is_refused_on_all_ranks(name, shared_tmp_path):
    folder = shared_tmp_path / "absent" if WORLD.rank == 0 else shared_tmp_path
    with pytest.raises(cryofem.InputError, match=r"there is no folder .*absent"):
        WRITERS[name](ice_cap("sia"), folder / name)
