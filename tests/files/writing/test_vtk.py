from mpi4py import MPI
import numpy as np
import pytest
import pyvista

import support
from cryofem.files.writing.vtk import write_vtk
from support.snapshots import LENGTH, WIDTH, wedge_of_ice

MEAN_THICKNESS = 200


@pytest.mark.mpi
@pytest.mark.parametrize("idle_rank", [None, 0, 1])
@pytest.mark.parametrize(("dimension", "measure"), [(1, "Area"), (2, "Volume")])
def test_pyvista_reads_the_whole_ice(shared_tmp_path, dimension, measure, idle_rank):
    write_vtk(shared_tmp_path / "fields.pvtu", wedge_of_ice(dimension, idle_rank=idle_rank))
    grid = pyvista.read(shared_tmp_path / "fields.pvtu")
    sizes = grid.compute_cell_sizes()[measure]
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(MEAN_THICKNESS * LENGTH * WIDTH ** (dimension - 1))
    np.testing.assert_allclose(grid["thickness"], 100 + grid.points[:, 0] / 40)
    np.testing.assert_allclose(np.linalg.norm(grid["velocity"], axis=1), grid["speed"])
    assert list(grid.field_data["speed_units"]) == ["m yr-1"]


def test_pieces_of_an_earlier_run_are_removed(tmp_path):
    (tmp_path / "fields").mkdir()
    (tmp_path / "fields" / "piece7.vtu").touch()
    write_vtk(tmp_path / "fields.pvtu", wedge_of_ice(2))
    assert [piece.name for piece in (tmp_path / "fields").iterdir()] == ["piece0.vtu"]


@pytest.mark.mpi
def test_a_failure_on_one_rank_reaches_all(shared_tmp_path):
    snapshot = wedge_of_ice(2)
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        snapshot.map_fields["thickness"] = None
    with pytest.raises(AttributeError):
        write_vtk(shared_tmp_path / "fields.pvtu", snapshot)
    assert not (shared_tmp_path / "fields.pvtu").exists()


def test_writers_and_figures_load_no_heavy_library():
    writers = [f"files.writing.{name}" for name in ("vtk", "ugrid", "checkpoint")]
    others = (
        "files.reading.maps.grids experiments.framework.figures.drawing meshes.footprints.shapes"
    )
    imports = "; ".join(f"import cryofem.{name}" for name in [*writers, *others.split()])
    loaded = support.run_python("-c", f"{imports}; import sys; print(*sys.modules)").stdout.split()
    assert "netCDF4" in loaded
    assert not {"vtkmodules", "pyvista", "xarray", "shapely", "matplotlib"} & set(loaded)
