"""The published checks of the cases that evolve, at their default size."""

import numpy as np
import pytest

from support.cases import require_passes, run

verify = pytest.mark.verify


@pytest.mark.mpi
@pytest.mark.published
@pytest.mark.parametrize(("experiment", "count"), [("A", 1), ("B", 2)])
@pytest.mark.slow
def test_enthalpy_slab(shared_tmp_path, experiment, count):
    require_passes(shared_tmp_path, "enthalpy-slab", f"experiment={experiment}", count=count)


@pytest.mark.slow
def test_halfar_at_another_scale(tmp_path):
    dome = "dome_height=700", "dome_radius=21km", "time.duration=20yr"
    require_passes(tmp_path, "halfar", *dome, count=1)


@verify
def test_halfar(tmp_path):
    require_passes(tmp_path, "halfar", count=1)


@pytest.fixture(scope="module")
def end_of_a(tmp_path_factory):
    folder = tmp_path_factory.mktemp("eismint2")
    require_passes(folder, "eismint2", count=5)
    return folder


@verify
@pytest.mark.parametrize("experiment", "BC")
def test_eismint2_from_the_end_of_a(tmp_path, end_of_a, experiment):
    require_passes(tmp_path, "eismint2", f"experiment={experiment}", f"initial={end_of_a}", count=5)


@verify
def test_eismint2_d_passes_with_its_areas_rounded(tmp_path, end_of_a):
    checks = run(tmp_path, "eismint2", "experiment=D", f"initial={end_of_a}").checks
    assert [check.verdict for check in checks if check.binding] == ["pass"] * 5


@verify
def test_eismint2_with_sliding(tmp_path):
    require_passes(tmp_path, "eismint2", "experiment=G", count=5)


@verify
@pytest.mark.parametrize("slip", [0, 1])
def test_ismip_hom_f(tmp_path, shared_data, slip):
    require_passes(tmp_path, "ismip-hom", f"experiment=F{slip + 1}", count=2)
    for quantity, file in (("speed", "profile.csv"), ("elevation", "elevation.csv")):
        path = shared_data / f"ismip_hom/F_00{slip}_{quantity}.csv"
        median = np.genfromtxt(path, delimiter=",", names=True)["fs_median"]
        ours = np.genfromtxt(tmp_path / file, delimiter=",", names=True)[quantity]
        assert np.abs(ours - median).max() <= (
            3 if quantity == "elevation" else 0.03 * median.max()
        )
