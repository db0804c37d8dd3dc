"""The published checks of the cases that evolve, at their default size."""

from mpi4py import MPI
import numpy as np
import pytest

from cryofem.experiments._runner import prepare, run_case

verify = pytest.mark.verify


def require_passes(folder, case, *overrides, count):
    outcome = run_case(MPI.COMM_WORLD, *prepare(MPI.COMM_WORLD, case, overrides), folder)
    for check in outcome.checks:
        print(
            f"\n{case} {' '.join(overrides)}: {check.name} = {check.value:.6g}, in {check.limits}?"
        )
    assert [(check.verdict, check.binding) for check in outcome.checks] == [("pass", True)] * count
    assert outcome.results.get("mass_budget_error", 0) < 1e-8
    return outcome


@pytest.mark.mpi
@pytest.mark.parametrize(("experiment", "count"), [("A", 1), ("B", 2)])
def test_enthalpy_slab(shared_tmp_path, experiment, count):
    require_passes(shared_tmp_path, "enthalpy-slab", f"experiment={experiment}", count=count)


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
@pytest.mark.parametrize("experiment", "BCD")
def test_eismint2_from_the_end_of_a(tmp_path, end_of_a, experiment):
    require_passes(tmp_path, "eismint2", f"experiment={experiment}", f"initial={end_of_a}", count=5)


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


@verify
def test_five_levels_of_high_degree_give_the_volume_of_twenty_five(tmp_path):
    require_passes(tmp_path, "dome-study", "degrees=[2,3]", "levels=[5]", "relaxation=0", count=2)


@pytest.mark.mpi
def test_a_grounding_line_comes_to_the_same_place_from_both_sides(shared_tmp_path):
    advanced, retreated = (
        require_passes(shared_tmp_path / name, "mismip", f"experiment=3a-{name}", count=1)
        for name in ("advance", "retreat")
    )
    lines = [outcome.results["grounding_line_km"] for outcome in (advanced, retreated)]
    assert lines[0] == pytest.approx(lines[1], rel=0.01)


@verify
@pytest.mark.parametrize(("experiment", "count"), [("1a", 9), ("2a", 9), ("3a", 12)])
def test_mismip(tmp_path, experiment, count):
    require_passes(tmp_path, "mismip", f"experiment={experiment}", count=count)
