"""The column kernel solves the UFL form of the enthalpy balance."""

import basix
import numpy as np
import pytest
import ufl
from dolfinx import fem

import cryofem
from cryofem.base.fronts import behind
from cryofem.forms.elements.spaces import ColumnSpace, columns
from cryofem.forms.elements.vertical import Profile, gauss
from cryofem.forms.enthalpy import column_balance
from cryofem.kernels.column_heat import ColumnHeat, HeatProblem, IceProperties
from cryofem.meshes.columns.measures import tensor_points

pytestmark = pytest.mark.mpi

STEP, LAYERS = 40.0, 3
ICE = IceProperties(
    diffusivity=36.0, temperate_diffusivity=2.0, melting=1e5, melting_gradient=1.7, most_latent=1e9
)


def lumped_measure(mesh, points):
    corners = basix.geometry(behind(mesh).nodes(1).lattice.element.cell_type)
    heights, weights = gauss(points)
    share = 1 / len(corners) / behind(mesh).dimension
    rule = {
        "quadrature_rule": "custom",
        "quadrature_points": tensor_points(corners, heights),
        "quadrature_weights": share * np.tile(weights, len(corners)),
    }
    with_ghosts = np.arange(len(behind(mesh).nodes(1).cell_nodes) * LAYERS, dtype=np.int32)
    return ufl.dx(1, domain=mesh.domain, metadata=rule, subdomain_data=[(1, with_ghosts)])


def upwind_field(mesh, flux):
    """V of `column_balance`: each cell beside an edge takes an equal share of its inflow."""
    dual, dimension = behind(mesh).dual, behind(mesh).dimension
    cells = behind(mesh).nodes(1).cell_nodes
    values = np.zeros((*cells.shape, dimension))
    shares = (flux / np.bincount(dual.edge))[dual.edge]
    receiver = np.where(shares > 0, dual.head_corner, dual.tail_corner)
    corner_area = behind(mesh).nodes(1).cell_sizes[dual.cell] / (dimension + 1)
    np.add.at(values, (dual.cell, receiver), (shares / corner_area)[:, None] * dual.span[dual.edge])
    field = fem.Function(fem.functionspace(mesh.domain, ("DG", 1, (dimension,))))
    rows = field.x.array.reshape(-1, dimension)
    rows[field.function_space.dofmap.list] = np.tile(np.repeat(values, LAYERS, axis=0), (1, 2, 1))
    return field


@pytest.mark.parametrize(("dimension", "degree"), [(1, 1), (1, 4), (2, 2), (2, 3)])
def test_the_kernels_solution_zeroes_the_form(dimension, degree):
    square = [(0, 0), (5e4, 0), (5e4, 5e4), (0, 5e4)]
    footprint = cryofem.interval(5e4, 7e3) if dimension == 1 else cryofem.polygon(square, 12e3)
    mesh = cryofem.ExtrudedMesh(footprint, LAYERS, base=0, thickness=1)
    space, dual = ColumnSpace(behind(mesh), 1, degree), behind(mesh).dual
    nodes, rule = space.nodes, Profile.at_gauss_points(behind(mesh).interfaces, degree + 2)
    own, sigma = slice(nodes.owned), ufl.SpatialCoordinate(mesh.domain)[dimension]

    def varying(mean, seed):
        return cryofem.map_field(mesh, lambda x: mean * (1 + 0.4 * np.sin(seed + x.sum(axis=0))))

    thickness, before, rise, heating = (
        varying(900, 1),
        varying(850, 2),
        varying(-0.4, 3),
        varying(4e5, 4),
    )
    previous, enthalpy, potential = (fem.Function(space) for _ in range(3))
    columns(previous)[..., 0] = np.outer(varying(6e4, 5).x.array, 1 - 0.3 * space.sigma**2)
    scale = 2e4 * 1e4 ** (dimension - 1)
    flux = scale * np.sin(nodes.ids[dual.tail] * 1.3 + nodes.ids[dual.head] * 2.9)
    problem = HeatProblem(
        density=np.outer(flux, 1 + rule.sigma),
        rise=np.outer(rise.x.array[own], rule.sigma - 0.2),
        heating=np.outer(heating.x.array[own], (1 - rule.sigma) ** 2),
        thickness=thickness.x.array,
        storage=before.x.array / STEP,
        basal_heat=np.full(nodes.owned, 1500.0),
        surface=np.full(nodes.size, 4e4),
        previous=previous.x.array,
    )
    enthalpy.x.array[:] = previous.x.array
    values = columns(enthalpy)[..., 0]
    kernel = ColumnHeat(dual, space.profile, degree + 2, ICE)
    conducted = kernel.solve(problem, values, np.arange(nodes.owned))

    melting = ICE.melting - ICE.melting_gradient * np.outer(thickness.x.array, 1 - space.sigma)
    excess = np.maximum(values - melting, 0)
    assert (
        0
        < mesh.comm.allreduce(np.count_nonzero(excess[own]))
        < nodes.distribution.total * space.levels / 2
    )
    columns(potential)[..., 0] = (
        ICE.diffusivity * (values - excess) + ICE.temperate_diffusivity * excess
    )
    balance = column_balance(
        enthalpy=enthalpy,
        previous=previous,
        potential=potential,
        test=ufl.TestFunction(space),
        step=STEP,
        thickness=thickness,
        previous_thickness=before,
        inflow=upwind_field(mesh, flux) * (1 + sigma),
        rise=rise * (sigma - 0.2),
        heating=heating * (1 - sigma) ** 2,
        diffusivity=ICE.diffusivity,
        spacing=1 / LAYERS / degree,
    )
    vector = fem.assemble_vector(fem.form(balance * lumped_measure(mesh, degree + 2)))
    residual = (vector.array.reshape(values.shape) / nodes.areas[:, None])[own]
    assert np.abs(residual[:, 1:-1]).max() < 1e-8 * 4e5
    assert residual[:, 0] == pytest.approx(conducted, abs=1e-8 * 4e5)
    assert values[:, -1] == pytest.approx(4e4)
