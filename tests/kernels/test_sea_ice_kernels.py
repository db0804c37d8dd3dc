"""The sea-ice kernels equal DOLFINx's assembly of the forms that define the scheme."""

from mpi4py import MPI
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

import cryofem
from cryofem.base.fronts import behind
from cryofem.forms.seaice import momentum
from cryofem.forms.seaice.elements import TRACER_FUNCTIONS, dg_element
from cryofem.kernels.seaice import layout
from cryofem.kernels.seaice.mevp import Mevp
from cryofem.kernels.seaice.problem import MevpProblem
from cryofem.kernels.seaice.transport import Transport
from cryofem.meshes.grids.grid_nodes import GridNodes
from cryofem.models.sea_ice.reference.assembly import nodal_function
from cryofem.models.sea_ice.reference.momentum import ReferenceMevp
from cryofem.models.sea_ice.reference.transport import ReferenceTransport
from support.floes import box, stormy

PAIRS = [(1, 3), (2, 8), (1, 1), (2, 3), (2, 6)]


def assert_equal(ours, theirs):
    assert np.abs(ours - theirs).max() < 1e-12 * np.abs(theirs).max()


@pytest.mark.parametrize(
    ("velocity_degree", "degree", "distorted"),
    [(v, r, True) for v in (1, 2) for r in (0, 1, 2)] + [(2, 2, False)],
)
def test_transport(velocity_degree, degree, distorted):
    grid, random = behind(box(distorted=distorted)), np.random.default_rng(1)
    lines = layout.nodal_array(grid, velocity_degree, 2)
    layout.store_nodal(lines, random.normal(0, 0.1, GridNodes(grid, velocity_degree).points.shape))
    start = random.normal(size=(*grid.shape, TRACER_FUNCTIONS[degree]))

    def after_a_step(kind):
        transport = kind(grid, degree, velocity_degree, [(-np.inf, np.inf)])
        transport.modes[0] = start
        transport.set_velocity(lines)
        assert transport.advance(2e4) == 1
        return transport.modes[0]

    tuned = after_a_step(Transport)
    assert np.abs(tuned - start).max() > 0.01
    assert_equal(tuned, after_a_step(ReferenceTransport))


@pytest.mark.parametrize(
    ("degree", "functions", "tracer_degree", "distorted"),
    [(v, s, r, True) for v, s in PAIRS[:2] for r in (0, 1, 2)]
    + [(v, s, 1, True) for v, s in PAIRS[2:]]
    + [(2, 8, 2, False), (2, 3, 1, False), (1, 3, 1, "on a map"), (2, 8, 2, "on a map")],
)
def test_subcycles(degree, functions, tracer_degree, distorted):
    crs = "+proj=stere +lat_0=90 +R=600000" if distorted == "on a map" else None
    grid, random = behind(box(distorted=bool(distorted), crs=crs)), np.random.default_rng(2)
    nodes, constants = GridNodes(grid, degree), cryofem.SeaIceConstants()
    coriolis = 1e-4 * nodes.scales if crs else None
    rheology = cryofem.ViscousPlastic(replacement_pressure=functions == 6)
    transport = Transport(grid, tracer_degree, degree, [(0, 1)] * 2)
    transport.modes[:] = random.uniform(-0.03, 0.03, transport.modes.shape)
    transport.modes[..., 0] += 0.9
    given = (
        random.uniform(0.5, 1, (6, *nodes.shape))
        * np.array([1, 1, 9, -7, 0.2, -0.1])[:, None, None]
    )
    first = random.normal(0, 0.1, nodes.points.shape) * nodes.is_free

    def after_two(kind):
        spaces = nodes, functions, TRACER_FUNCTIONS[tracer_degree]
        mevp = kind(MevpProblem(*spaces, rheology, constants, coriolis))
        layout.store_nodal(mevp.velocity, first)
        mevp.begin_step(transport.storage, given, step=600.0, alpha=3.0, beta=5.0)
        mevp.subcycle(2)
        return layout.load_nodal(grid, mevp.velocity), *layout.load_stress(grid, mevp.stress)

    for tuned, reference in zip(after_two(Mevp), after_two(ReferenceMevp), strict=True):
        assert_equal(tuned, reference)


def inf_sup_constant(degree, functions, cells):
    """The least ‖Π ε(v)‖/‖∇v‖ over velocities that vanish on the boundary."""
    nodes = GridNodes(behind(box(cells, cells, distorted=False, comm=MPI.COMM_SELF)), degree)
    is_free = nodal_function(nodes, 2, values=nodes.is_free)
    u, v = ufl.TrialFunction(is_free.function_space), ufl.TestFunction(is_free.function_space)
    space = fem.functionspace(nodes.grid.domain, dg_element(functions))
    dx = ufl.dx(metadata={"quadrature_degree": 2 * degree + 1})

    def matrix(integrand):
        assembled = petsc.assemble_matrix(fem.form(integrand * dx))
        assembled.assemble()
        return assembled[:, :]

    free = is_free.x.array > 0
    mass = np.diag(matrix(ufl.TrialFunction(space) * ufl.TestFunction(space)))
    parts = (
        matrix(momentum.strain_rate(u)[i] * ufl.TestFunction(space))[:, free]
        for i in np.ndindex(2, 2)
    )
    projected = sum(part.T / mass @ part for part in parts)
    norm = matrix(ufl.inner(ufl.grad(u), ufl.grad(v)))[np.ix_(free, free)]
    return np.sqrt(max(scipy.linalg.eigvalsh(projected, norm)[0], 0))


@pytest.mark.parametrize(("degree", "functions"), PAIRS)
def test_only_the_default_pairs_keep_their_inf_sup_constant(degree, functions):
    coarse, fine = (inf_sup_constant(degree, functions, cells) for cells in (6, 12))
    print(f"cG{degree} with {functions}: {coarse:.4f}, {fine:.4f}")
    if (degree, functions) in PAIRS[:2]:
        assert 1 / np.sqrt(2) - 1e-12 <= fine <= coarse  # Korn's constant
    else:
        assert fine < 0.6 * coarse + 1e-6


@pytest.mark.mpi
@pytest.mark.parametrize(("rows", "periodic"), [(2, False), (7, True), (12, False), (43, True)])
@pytest.mark.parametrize("degree", [1, 2])
def test_subcycles_in_one_sweep_equal_those_taken_singly(rows, periodic, degree):
    together, singly = (
        stormy(box(rows, 11, periodic=periodic), velocity_degree=degree) for _ in range(2)
    )
    for ice in (together, singly):
        cryofem.Simulation(ice).run(120)
    before = behind(together).store.velocity.copy()
    behind(together).store.mevp.subcycle(23)
    for _ in range(23):
        behind(singly).store.mevp.subcycle(1)
    assert np.abs(behind(together).store.velocity - before).max() > 1e-6
    assert behind(together).store.velocity == pytest.approx(
        behind(singly).store.velocity, rel=1e-12, abs=1e-16
    )
    assert behind(together).store.mevp.stress == pytest.approx(
        behind(singly).store.mevp.stress, rel=1e-11, abs=1e-9
    )
