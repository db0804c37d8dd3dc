from mpi4py import MPI
import netCDF4
import numpy as np
import pytest
import xarray

from cryofem import InputError
from cryofem.files.writing import netcdf as _netcdf
from cryofem.files.writing import ugrid as _ugrid
from cryofem.files.writing.ugrid import read_ugrid, write_ugrid
from support.snapshots import SIGMA, wedge_of_ice

WORLD = MPI.COMM_WORLD


@pytest.mark.mpi
@pytest.mark.parametrize("idle_rank", [None, 0, 1])
@pytest.mark.parametrize("dimension", [1, 2])
def test_content_does_not_depend_on_the_ranks(shared_tmp_path, monkeypatch, dimension, idle_rank):
    alone = shared_tmp_path / f"alone{WORLD.rank}.nc"
    write_ugrid(alone, wedge_of_ice(dimension, MPI.COMM_SELF))
    monkeypatch.setattr(_netcdf, "BLOCK_BYTES", 100)
    write_ugrid(shared_tmp_path / "fields.nc", wedge_of_ice(dimension, idle_rank=idle_rank))
    assert xarray.load_dataset(shared_tmp_path / "fields.nc").identical(xarray.load_dataset(alone))


@pytest.mark.parametrize(("dimension", "cell"), [(1, "edge"), (2, "face")])
def test_xarray_finds_the_mesh_and_the_fields(tmp_path, dimension, cell):
    write_ugrid(tmp_path / "fields.nc", wedge_of_ice(dimension))
    data = xarray.load_dataset(tmp_path / "fields.nc")
    assert data.mesh.topology_dimension == dimension
    assert data[data.mesh.attrs[f"{cell}_node_connectivity"]].shape[1] == dimension + 1
    assert (data.attrs["Conventions"], data.format_version) == ("CF-1.11 UGRID-1.0", 2)
    assert (data.velocity_x.dims, data.velocity_x.units) == (("node", "sigma"), "m yr-1")
    np.testing.assert_allclose(data.thickness, 100 + data.x / 40)
    np.testing.assert_allclose(data.velocity_x.sel(sigma=1), 0.3 * data.thickness)
    np.testing.assert_array_equal(data.sigma, SIGMA)


@pytest.mark.parametrize("dimension", [1, 2])
def test_reading_returns_what_was_written(tmp_path, dimension):
    written = wedge_of_ice(dimension)
    write_ugrid(tmp_path / "fields.nc", written)
    read, ids = read_ugrid(tmp_path / "fields.nc"), written.point_ids
    np.testing.assert_array_equal(read.points[ids], written.points)
    np.testing.assert_array_equal(read.cells[written.cell_ids], ids[written.cells])
    np.testing.assert_array_equal(read.elevation[ids], written.elevation)
    for kind in ("map_fields", "volume_fields"):
        for name, field in getattr(written, kind).items():
            found = getattr(read, kind)[name]
            np.testing.assert_array_equal(found.values[ids], field.values)
            assert (found.units, found.long_name) == (field.units, field.long_name)


@pytest.mark.mpi
def test_no_rank_receives_more_than_a_block(monkeypatch):
    monkeypatch.setattr(_netcdf, "BLOCK_BYTES", 100 * 5 * 8)
    ids = np.arange(WORLD.rank, 1000, WORLD.size)
    sizes = [len(block) for block in _netcdf._blocks(WORLD, ids, np.ones((len(ids), 5)))]
    assert max(sizes) <= 100
    assert WORLD.allreduce(sum(sizes)) == 1000


@pytest.mark.mpi
def test_a_failure_to_write_reaches_all_ranks(shared_tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent/fields\.nc"):
        write_ugrid(shared_tmp_path / "absent" / "fields.nc", wedge_of_ice(2))


def test_foreign_and_newer_files_are_refused(tmp_path, monkeypatch):
    netCDF4.Dataset(tmp_path / "other.nc", "w").close()
    with pytest.raises(InputError, match=r"other\.nc: not a file of fields"):
        read_ugrid(tmp_path / "other.nc")
    with monkeypatch.context() as patch:
        patch.setattr(_ugrid, "VERSION", 3)
        write_ugrid(tmp_path / "fields.nc", wedge_of_ice(1))
    with pytest.raises(InputError, match=r"fields\.nc: its format is version 3"):
        read_ugrid(tmp_path / "fields.nc")
