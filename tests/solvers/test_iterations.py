"""Iteration counts, failures, and the user's PETSc options."""

from mpi4py import MPI
import numpy as np
import pytest

import cryofem
from cryofem.solvers.optimiser import minimise
from support.slabs import MODELS, slab

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("length", [5e3, 160e3])
@pytest.mark.parametrize(("name", "most"), [("taylor-hood", 75), ("blatter-pattyn", 50)])
def test_iterations_hardly_grow_when_the_spacing_is_quartered(name, length, most):
    coarse, fine = (
        MODELS[name](slab(2, cells, length=length, slope=-0.0087, bump=500.0)).solve()
        for cells in (8, 32)
    )
    assert fine.newton_iterations <= 8
    assert fine.krylov_iterations <= most
    assert fine.krylov_iterations < 1.5 * coarse.krylov_iterations


@pytest.mark.parametrize("rate_factor", [1e-19, 1e-16, 1e-14])
@pytest.mark.parametrize("drag", [1e3, 1e5])
def test_cold_start_needs_no_tuning(rate_factor, drag):
    model = cryofem.Stokes(slab(1, 16), cryofem.Glen(rate_factor), friction=cryofem.Weertman(drag))
    assert model.solve().newton_iterations <= 12


def test_a_second_solve_starts_from_the_first():
    model = cryofem.BlatterPattyn(slab(2))
    model.solve()
    assert model.solve().newton_iterations == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"petsc": {"ksp_atol": 1e30}}, "before its first iteration"),
        ({"max_iterations": 1}, "did not converge in 1 iterations"),
        ({"petsc": {"ksp_max_it": 1, "ksp_rtol": 1e-12}}, "linear solver stopped after 1"),
    ],
)
def test_a_failed_solve_raises_and_leaves_the_velocity(options, message):
    model = cryofem.Stokes(slab(2), solver=cryofem.SolverOptions(**options))
    with pytest.raises(cryofem.SolverError, match=f"{message}.*allow more iterations"):
        model.solve()
    assert not model.velocity.x.array.any()


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("name", ["taylor-hood", "blatter-pattyn"])
def test_ice_that_nothing_holds_does_not_pass_for_solved(name, dimension):
    model = MODELS[name](slab(dimension, 4, bump=0.0), friction=cryofem.LinearFriction(0.0))
    with pytest.raises(cryofem.SolverError, match="nothing holds"):
        model.solve()


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "lu"},
        {"pc_type": "gamg"},
        {"pc_type": "ilu" if MPI.COMM_WORLD.size == 1 else "asm"},
        {"-pc_type": "bjacobi", "sub_pc_type": "ilu"},
        {"ksp_type": "bcgs", "ksp_rtol": 1e-4},
    ],
)
def test_petsc_options_reach_the_same_answer(options):
    mesh = slab(2)
    default = cryofem.BlatterPattyn(mesh)
    chosen = cryofem.BlatterPattyn(mesh, solver=cryofem.SolverOptions(petsc=options))
    assert chosen.solve().krylov_iterations != default.solve().krylov_iterations
    assert np.allclose(chosen.velocity.x.array, default.velocity.x.array, atol=1e-2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ksp_rtoll": 1e-3}, "does not use the option 'ksp_rtoll'"),
        ({"ksp_type": "gmress"}, "gmress"),
    ],
)
def test_petsc_options_that_do_nothing_are_refused(options, message):
    model = cryofem.BlatterPattyn(slab(2), solver=cryofem.SolverOptions(petsc=options))
    with pytest.raises(cryofem.InputError, match=message):
        model.solve()


def test_petsc_options_lose_their_dashes():
    options = cryofem.SolverOptions(petsc={"-pc_type": "lu", "ksp_rtol": 1e-3})
    assert options.petsc == {"pc_type": "lu", "ksp_rtol": 1e-3}


@pytest.mark.parametrize("is_wanted", [True, False])
def test_a_monitor_is_switched_by_true_and_false(is_wanted, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = cryofem.SolverOptions(petsc={"ksp_monitor": is_wanted})
    cryofem.BlatterPattyn(slab(2, 4), solver=options).solve()
    is_shown = MPI.COMM_WORLD.bcast("KSP Residual norm" in capfd.readouterr().out)
    assert (is_shown, list(tmp_path.iterdir())) == (is_wanted, [])


def test_the_optimiser_takes_as_many_iterations_as_it_is_allowed():
    """TAO's own limit is 4000 evaluations."""

    def string(x):
        """Its pull spreads by one point in an iteration."""
        stretches = np.diff(x, prepend=1, append=0)
        return stretches @ stretches / 2, -np.diff(stretches)

    numbers = []
    minimise(
        MPI.COMM_SELF,
        string,
        np.zeros(5000),
        (np.full(5000, -9.0), np.full(5000, 9.0)),
        tolerance=1e-30,
        max_iterations=4100,
        monitor=lambda number, _: numbers.append(number),
    )
    assert numbers[-1] == 4100
