import ast
from pathlib import Path

import pytest

import cryofem
import support
from cryofem.base.threads import _VARIABLES

NO_THREAD_CHOICE = dict.fromkeys(_VARIABLES)


def test_every_public_name_loads_and_is_known_to_type_checkers():
    tree = ast.parse(Path(cryofem.__file__).read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.alias)]
    assert {node.asname for node in imports} - {None} == set(cryofem.__all__)
    assert all(getattr(cryofem, name).__doc__ for name in cryofem.__all__)
    assert not hasattr(cryofem, "no_such_name")


def test_the_command_line_loads_no_heavy_library_at_start():
    script = "import sys, cryofem.command_line; print(*sys.modules)"
    loaded = set(support.run_python("-c", script).stdout.split())
    assert "mpi4py.MPI" in loaded
    assert not loaded & {"dolfinx", "gmsh", "matplotlib", "pint", "pyvista", "scipy", "xarray"}


@pytest.mark.parametrize("imports", ["cryofem, numpy", "numpy, cryofem"])
def test_blas_gets_one_thread(imports):
    script = f"import {imports}, threadpoolctl as t; print(t.threadpool_info()[0]['num_threads'])"
    assert support.run_python("-c", script, env=NO_THREAD_CHOICE).stdout == "1\n"


def test_a_chosen_number_of_threads_is_left_alone():
    script = "import cryofem, os; print(os.getenv('OMP_NUM_THREADS'), os.getenv('MKL_NUM_THREADS'))"
    result = support.run_python("-c", script, env=NO_THREAD_CHOICE | {"OMP_NUM_THREADS": "2"})
    assert result.stdout == "2 None\n"


@pytest.mark.parametrize("divisor", ["0", "1 - world.rank"])
def test_an_exception_in_a_script_ends_all_ranks(divisor):
    script = (
        "import cryofem; from mpi4py.MPI import COMM_WORLD as world;"
        f"1 / ({divisor}); world.barrier()"
    )
    result = support.run_python("-c", script, ranks=2, timeout=50)
    assert result.returncode == 1
    assert result.stderr.count("ZeroDivisionError") == 1


def test_a_test_that_fails_on_one_rank_ends_the_suite(tmp_path):
    (tmp_path / "test_lopsided.py").write_text(
        "from mpi4py.MPI import COMM_WORLD as world\n"
        "def test_it(shared_tmp_path):\n"
        "    assert world.rank == 0\n"
        "    world.bcast(None, root=1)\n"
    )
    args = ["-m", "pytest", "-p", "tests.conftest", "-p", "no:cacheprovider", tmp_path]
    result = support.run_python(
        *args, ranks=2, cwd=support.REPOSITORY, env={"TMPDIR": str(tmp_path)}, timeout=50
    )
    assert result.returncode == 1
    assert "FAILED on rank 1" in result.stderr
