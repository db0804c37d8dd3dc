"""Users' processes on sea ice."""

from mpi4py import MPI
import numpy as np
import pytest

import cryofem
from cryofem.base.parallel import on_root
from support.processes import Thaw

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
LAND = np.arange(48).reshape(6, 8) == 19


def basin(*processes, wind=10.0, comm=WORLD):
    grid = cryofem.SeaIceGrid(8e3 * np.arange(9), 8e3 * np.arange(7), land=LAND, comm=comm)
    ice = cryofem.SeaIce(
        grid,
        thickness=lambda x: 0.1 + x[0] / 64e3,
        concentration=0.8,
        wind=(wind, 0),
        processes=processes,
    )
    return cryofem.Simulation(ice)


def test_a_thaw_has_its_exact_rate_and_closes_the_budget():
    simulation = basin(Thaw())
    ice, start = simulation.model, simulation.model.diagnostics()
    simulation.run(600)
    totals = ice.diagnostics()
    for name in ("volume_km3", "mean_concentration"):
        assert totals[name] == pytest.approx(start[name] / 2, rel=1e-12)
    assert totals["basal_melt_km3"] == pytest.approx(
        ice.state.integrate(ice.state["meltwater"]) / 1e9
    )
    assert totals["mass_budget_error"] < 1e-14
    assert np.array_equal(np.isnan(ice.cell_means("meltwater")), LAND)


def test_ice_is_added_on_the_sea_alone():
    ice = basin().model
    before = ice.cell_means("thickness")
    ice.state.add_ice(0.5)
    assert ice.cell_means("thickness") == pytest.approx(before + 0.5, nan_ok=True)
    assert ice.diagnostics()["surface_gain_km3"] == pytest.approx(47 * 64 * 0.5e-3)
    with pytest.raises(cryofem.InputError, match="concentration outside"):
        ice.state["concentration"] = 1.5
    assert np.nanmax(ice.cell_means("concentration")) == pytest.approx(0.8)
    assert ice.state["concentration"].max() == pytest.approx(0.8)


def test_it_restarts_on_other_ranks_and_is_saved(shared_tmp_path):
    def on_one_rank():
        first = basin(Thaw(), comm=MPI.COMM_SELF)
        first.run(240)
        cryofem.save_checkpoint(first, shared_tmp_path / "saved.nc")

    on_root(WORLD, on_one_rank)
    unbroken, resumed = basin(Thaw()), basin(Thaw())
    cryofem.load_checkpoint(resumed, shared_tmp_path / "saved.nc")
    for simulation in (unbroken, resumed):
        simulation.run(480)
    for name in ("meltwater", "thickness", "speed"):
        ours, theirs = (simulation.model.cell_means(name) for simulation in (unbroken, resumed))
        assert ours == pytest.approx(theirs, rel=1e-10, nan_ok=True)
    assert resumed.model.diagnostics() == pytest.approx(unbroken.model.diagnostics(), abs=1e-12)
    cryofem.save_fields(resumed.model, shared_tmp_path / "fields.nc")
    saved = on_root(WORLD, lambda: cryofem.open_results(shared_tmp_path / "fields.nc"))
    assert saved.meltwater.long_name == "ice that has melted here"
    assert saved.meltwater.max() == pytest.approx(np.nanmax(resumed.model.cell_means("meltwater")))


def test_writes_into_arrays_that_were_read_earlier_count(shared_tmp_path):
    class Keeping(cryofem.Process):
        def declare(self, state):
            self.concentration = state["concentration"]

        def advance(self, state, time, step):
            self.concentration *= 0.5

    first, second = basin(Keeping()), basin()
    first.run(240)
    first.model.state["concentration"][:] *= 0.5
    cryofem.save_checkpoint(first, shared_tmp_path / "saved.nc")
    cryofem.load_checkpoint(second, shared_tmp_path / "saved.nc")
    assert second.model.diagnostics()["mean_concentration"] == pytest.approx(0.1, rel=1e-12)
