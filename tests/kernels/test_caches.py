"""A cache holds nothing that cannot be made anew."""

import pytest

import support

PROGRAM = """
import cryofem
mesh = cryofem.ExtrudedMesh(cryofem.interval(1e3, 500), 1, base=0, thickness=100)
flow = cryofem.ShallowShelf(
    mesh, friction=cryofem.LinearFriction(1e3), solver=cryofem.SolverOptions(reference={})
)
flow.solve()
print(flow.max_surface_speed)
"""


@pytest.mark.parametrize("reference", [False, True])
def test_libraries_that_are_cut_short_are_compiled_again(tmp_path, monkeypatch, reference):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    first = support.run_python("-c", PROGRAM.format(reference))
    libraries = sorted(tmp_path.glob("*/*.so"))
    for number, library in enumerate(libraries):
        library.write_bytes(library.read_bytes()[: number % 2 * library.stat().st_size // 2])
    second = support.run_python("-c", PROGRAM.format(reference))
    assert len(libraries) > 1
    assert (second.returncode, second.stdout) == (0, first.stdout), second.stderr
