"""The column kernel solves the UFL form of the enthalpy balance."""

import numpy as np
import pytest
from dolfinx import fem

import cryofem
from cryofem.base.fronts import behind
from cryofem.forms.elements.spaces import ColumnSpace, columns
from cryofem.forms.elements.vertical import Profile
from cryofem.kernels.column_heat import ColumnHeat, HeatProblem, IceProperties
from cryofem.models.land_ice.thermal.reference import ReferenceHeat

pytestmark = pytest.mark.mpi

STEP, LAYERS = 40.0, 3


@pytest.mark.parametrize(
    ("dimension", "degree"),
    [
        (1, 4),
        (1, 2),
        (2, 2),
        *(pytest.param(*p, marks=pytest.mark.slow) for p in [(1, 1), (2, 3)]),
    ],
)
@pytest.mark.parametrize("most_latent", [0.0, 3e3, 1e9])
def test_the_kernel_and_the_form_have_one_solution(dimension, degree, most_latent):
    ice = IceProperties(
        diffusivity=36.0,
        temperate_diffusivity=2.0,
        melting=1e5,
        melting_gradient=1.7,
        most_latent=most_latent,
    )
    square = [(0, 0), (5e4, 0), (5e4, 5e4), (0, 5e4)]
    footprint = cryofem.interval(5e4, 7e3) if dimension == 1 else cryofem.polygon(square, 12e3)

    def varying(mean, seed):
        return lambda x: mean * (1 + 0.4 * np.sin(seed + x.sum(axis=0)))

    mesh = behind(
        cryofem.ExtrudedMesh(footprint, LAYERS, base=varying(300, 0), thickness=varying(900, 1))
    )
    space, dual = ColumnSpace(mesh, 1, degree), mesh.dual
    nodes, rule = space.nodes, Profile.at_gauss_points(mesh.interfaces, degree + 2)
    own, x = slice(nodes.owned), nodes.points.T
    flux = (
        2e4
        * 1e4 ** (dimension - 1)
        * np.sin(nodes.ids[dual.tail] * 1.3 + nodes.ids[dual.head] * 2.9)
    )
    problem = HeatProblem(
        density=np.outer(flux, 1 + rule.sigma),
        rise=np.outer(varying(-0.4, 3)(x)[own], rule.sigma - 0.2),
        heating=np.outer(varying(4e5, 4)(x)[own], (1 - rule.sigma) ** 2),
        thickness=mesh.thickness,
        storage=mesh.thickness * varying(1, 2)(x) / STEP,
        basal_heat=np.full(nodes.owned, 1500.0),
        surface=np.full(nodes.size, 4e4),
        previous=np.outer(varying(6.5e4, 5)(x), 1 - 0.3 * space.sigma**2),
    )
    enthalpy, by_kernel = fem.Function(space), problem.previous.copy()
    by_form, solved = columns(enthalpy)[..., 0], np.arange(nodes.owned)
    by_form[:] = problem.previous

    heat = ColumnHeat(dual, space.profile, degree + 2, ice).solve(problem, by_kernel, solved)
    assert ReferenceHeat(enthalpy, ice).solve(problem, by_form, solved) == pytest.approx(
        heat, abs=0.01
    )
    assert by_form == pytest.approx(by_kernel, abs=1e-3)
    melting = ice.melting - ice.melting_gradient * np.outer(mesh.thickness, 1 - space.sigma)
    thawed = mesh.comm.allreduce(np.count_nonzero((by_kernel > melting - 1e-6)[own]))
    assert 0 < thawed < nodes.distribution.total * space.levels / 2
