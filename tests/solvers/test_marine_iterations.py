"""The iterative solver takes the direct solver's steps on rough marine ice, in few iterations."""

from functools import partial

import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.solvers import fallback, shaped
from support.rough import Placing, RoughIce

pytestmark = pytest.mark.mpi

BAND = cryofem.Coupling(distance=4e3, inland=4e3)


def after_two_steps(model, layers=1):
    """The thickness, and the last step's Krylov iterations for each of Newton's."""
    sheet = RoughIce(3).sheet(model, placing=Placing(30), layers=layers)
    cryofem.Simulation(sheet, step=0.1).run(0.2)
    took = behind(sheet.flow).last_solve
    thickness = behind(sheet).store.vertices.gather(sheet.state["thickness"])
    return thickness, took.krylov_iterations / took.newton_iterations


@pytest.mark.parametrize(
    ("model", "layers", "most"),
    [
        pytest.param(cryofem.ShallowShelf, 1, 8, id="ssa"),
        pytest.param(partial(cryofem.ShallowShelf, degree=2), 1, 15, id="quadratic ssa"),
        pytest.param(
            cryofem.MarineBlatterPattyn, 2, 20, id="blatter-pattyn", marks=pytest.mark.slow
        ),
        pytest.param(cryofem.MarineStokes, 1, 80, id="stokes", marks=pytest.mark.slow),
        pytest.param(
            partial(cryofem.Coupled, coupling=BAND), 2, 80, id="band", marks=pytest.mark.slow
        ),
    ],
)
def test_it_takes_the_direct_solvers_steps(monkeypatch, model, layers, most):
    monkeypatch.setattr(shaped, "_FEW_UNKNOWNS", [1e9] * 3)
    direct, one = after_two_steps(model, layers)
    monkeypatch.setattr(shaped, "_FEW_UNKNOWNS", [0] * 3)
    iterative, iterations = after_two_steps(model, layers)
    assert iterative == pytest.approx(direct, abs=1e-2)
    assert one == 1 < iterations <= most


def test_a_map_plane_model_falls_back_on_the_direct_solver(monkeypatch):
    direct, _ = after_two_steps(cryofem.ShallowShelf)
    monkeypatch.setattr(shaped, "_FEW_UNKNOWNS", [0] * 3)
    monkeypatch.setattr(fallback, "_MOST_ITERATIONS", 1)
    thickness, iterations = after_two_steps(cryofem.ShallowShelf)
    assert thickness == pytest.approx(direct, abs=1e-2)
    assert iterations == 1
