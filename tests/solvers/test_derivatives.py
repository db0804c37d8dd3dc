"""The Jacobian of an implicit step is the derivative of its residual, in every block."""

from functools import partial

import numpy as np
import pytest

import cryofem
from cryofem.base.fronts import behind
from cryofem.solvers.newton import Newton
from support.rough import RoughIce

pytestmark = pytest.mark.mpi


class Checked(Exception):
    pass


def errors_of_the_blocks(newton):
    """Each block's product with a random direction, against central differences."""
    problem, equations = newton.problem, newton._equations
    values, comm = problem.get(), newton._comm
    equations.residual()
    equations.linearise()
    blocks, errors = equations._blocks, {}
    for j, unknown in enumerate(problem.unknowns):
        direction, space = np.zeros_like(values), unknown.function_space
        part = problem.split(direction)[j]
        part[:] = np.random.default_rng(j).normal(size=part.shape) * (problem.split(values)[j] != 0)
        problem.constrain(direction)
        size = {"velocity": 1e-6, "shelf_velocity": 1e-6, "excess_pressure": 1.0}.get(
            unknown.name, 1e-5
        )
        ends = []
        for sign in (1, -1):
            problem.set(values + sign * size * direction)
            newton.remember()
            ends.append(newton._residual())
        products = np.zeros_like(values)
        for i, rows in enumerate(problem.split(products)):
            if (i, j) in blocks:
                blocks[i, j].multiply_add(space.nodes.distribution.with_ghosts(part), rows)
        problem.constrain(products)
        differences = (ends[0] - ends[1]) / (2 * size)
        for i, (ours, theirs) in enumerate(
            zip(*map(problem.split, (products, differences)), strict=True)
        ):
            if scale := comm.allreduce(np.abs(theirs).sum()):
                errors[i, j] = comm.allreduce(np.abs(ours - theirs).sum()) / scale
    return errors


@pytest.mark.parametrize(
    ("model", "dimension", "layers"),
    [
        (cryofem.ShallowShelf, 2, 1),
        (cryofem.MarineStokes, 1, 3),
        (partial(cryofem.Coupled, coupling=cryofem.Coupling(distance=4e3)), 1, 3),
        pytest.param(cryofem.Diva, 2, 1, marks=pytest.mark.slow),
        pytest.param(cryofem.MarineBlatterPattyn, 1, 2, marks=pytest.mark.slow),
    ],
    ids=["ssa", "stokes", "coupled", "diva", "blatter-pattyn"],
)
def test_every_block_is_exact(monkeypatch, model, dimension, layers):
    sheet = RoughIce(1).sheet(model, dimension, layers=layers)
    simulation = cryofem.Simulation(sheet, step=0.1)
    simulation.run(0.1)
    solve, errors = Newton.solve, {}

    def solve_and_check(newton, remember, *arguments, **options):
        solve(newton, remember, *arguments, **options)
        newton.remember = remember
        remember()
        errors.update(errors_of_the_blocks(newton))
        raise Checked

    monkeypatch.setattr(Newton, "solve", solve_and_check)
    with pytest.raises(Checked):
        simulation.run(0.2)
    assert len(errors) >= 2 * len(behind(sheet.flow).unknowns) + 2
    assert max(errors.values()) < 1e-4, errors
