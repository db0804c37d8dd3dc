"""The sea-ice kernels equal DOLFINx's assembly of the forms that define the scheme."""

from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from dolfinx.mesh import create_mesh

import cryofem
from cryofem.base.fronts import behind
from cryofem.forms.seaice import momentum
from cryofem.forms.seaice.elements import TRACER_FUNCTIONS, dg_element, gauss_square, modal_basis
from cryofem.forms.seaice.transport import tendency
from cryofem.kernels.seaice import layout
from cryofem.kernels.seaice.mevp import Mevp
from cryofem.kernels.seaice.transport import Transport
from cryofem.meshes.grids.grid_nodes import GridNodes
from support.floes import box, stormy

PAIRS = [(1, 3), (2, 8), (1, 1), (2, 3), (2, 6)]


class Twin:
    """The grid as a DOLFINx mesh, with the kernels' arrays as functions on it."""

    def __init__(self, grid, degree):
        self.grid, self.nodes = grid, GridNodes(behind(grid), degree)
        corners = np.arange(behind(grid).corners[..., 0].size).reshape(
            behind(grid).corners.shape[:2]
        )
        cells = np.stack(
            [corners[:-1, :-1], corners[:-1, 1:], corners[1:, :-1], corners[1:, 1:]], -1
        )
        element = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,))
        self.mesh = create_mesh(
            MPI.COMM_SELF, cells.reshape(-1, 4), element, behind(grid).corners.reshape(-1, 2)
        )
        self._cell_order = self.mesh.topology.original_cell_index
        self.vectors = fem.functionspace(self.mesh, ("Lagrange", degree, (2,)))
        self.scalars = fem.functionspace(self.mesh, ("Lagrange", degree))
        places = self.scalars.tabulate_dof_coordinates()[:, :2]
        self._node_order = np.linalg.norm(
            places[:, None] - self.nodes.points.reshape(2, -1).T, axis=2
        ).argmin(1)

    def nodal(self, values):
        function = fem.Function(self.vectors if values.ndim == 3 else self.scalars)
        function.x.array[:] = (
            values.reshape(-1, self.nodes.points[0].size).T[self._node_order].ravel()
        )
        return function

    def modal(self, values):
        """From shape (rows, columns, functions)."""
        function = fem.Function(fem.functionspace(self.mesh, dg_element(values.shape[2])))
        in_order = values.reshape(-1, values.shape[2])[self._cell_order]
        function.x.array[function.function_space.dofmap.list] = in_order
        return function

    def solve_mass(self, space, form, dx, density=1):
        mass = fem.assemble_matrix(
            fem.form(density * ufl.TrialFunction(space) * ufl.TestFunction(space) * dx)
        )
        function = fem.Function(space)
        function.x.array[:] = np.linalg.solve(
            mass.to_dense(), fem.assemble_vector(fem.form(form)).array
        )
        return function


def assert_equal(ours, theirs):
    assert np.abs(ours.x.array - theirs.x.array).max() < 1e-12 * np.abs(theirs.x.array).max()


def random_velocity(twin, random):
    values = random.normal(0, 0.1, twin.nodes.points.shape)
    lines = layout.nodal_array(behind(twin.grid), twin.nodes.degree, 2)
    layout.store_nodal(lines, values)
    return values, lines


@pytest.mark.parametrize(
    ("velocity_degree", "degree", "distorted"),
    [(v, r, True) for v in (1, 2) for r in (0, 1, 2)] + [(2, 2, False)],
)
def test_transport(velocity_degree, degree, distorted):
    twin, random = Twin(box(distorted=distorted), velocity_degree), np.random.default_rng(1)
    velocity, lines = random_velocity(twin, random)
    transport = Transport(behind(twin.grid), degree, velocity_degree, [(-np.inf, np.inf)])
    transport.modes[0] = random.normal(size=transport.modes[0].shape)
    tracer = twin.modal(transport.modes[0])
    space, start, step = tracer.function_space, tracer.x.array.copy(), 2e4
    transport.set_velocity(lines)
    assert transport.advance(step) == 1

    form = tendency(tracer, ufl.TestFunction(space), twin.nodal(velocity), degree)
    dx = ufl.dx(metadata={"quadrature_degree": 2 * degree + 1})
    for keep in (0, 3 / 4, 1 / 3) if degree else (0, 1 / 2):
        rate = twin.solve_mass(space, form, dx).x.array
        tracer.x.array[:] = keep * start + (1 - keep) * (tracer.x.array + step * rate)
    assert np.abs(tracer.x.array - start).max() > 0.01
    assert_equal(twin.modal(transport.modes[0]), tracer)


@pytest.mark.parametrize(
    ("degree", "functions", "tracer_degree", "distorted"),
    [(v, s, r, True) for v, s in PAIRS[:2] for r in (0, 1, 2)]
    + [(v, s, 1, True) for v, s in PAIRS[2:]]
    + [(2, 8, 2, False), (2, 3, 1, False), (1, 3, 1, "on a map"), (2, 8, 2, "on a map")],
)
def test_subcycles(degree, functions, tracer_degree, distorted):
    crs = "+proj=stere +lat_0=90 +R=600000" if distorted == "on a map" else None
    twin, random = Twin(box(distorted=bool(distorted), crs=crs), degree), np.random.default_rng(2)
    scale = twin.nodal(twin.nodes.scales) if crs else None
    density = scale**-2 if crs else 1
    coriolis = 1e-4 * twin.nodes.scales if crs else None
    grid, nodes, constants = twin.grid, twin.nodes, cryofem.SeaIceConstants()
    rheology = cryofem.ViscousPlastic(replacement_pressure=functions == 6)
    step, alpha, beta = 600.0, 3.0, 5.0
    transport = Transport(behind(grid), tracer_degree, degree, [(0, 1)] * 2)
    transport.modes[:] = random.uniform(-0.03, 0.03, transport.modes.shape)
    transport.modes[..., 0] += 0.9
    given = (
        random.uniform(0.5, 1, (6, *nodes.shape))
        * np.array([1, 1, 9, -7, 0.2, -0.1])[:, None, None]
    )
    first = random_velocity(twin, random)[0] * nodes.is_free
    mevp = Mevp(nodes, functions, TRACER_FUNCTIONS[tracer_degree], rheology, constants, coriolis)
    layout.store_nodal(mevp.velocity, first)
    mevp.begin_step(transport.storage, given, step=step, alpha=alpha, beta=beta)
    mevp.subcycle(2)

    dx = ufl.dx(domain=twin.mesh, metadata={"quadrature_degree": 2 * degree + 1})
    space = fem.functionspace(twin.mesh, dg_element(functions))
    strain, stress = ([fem.Function(space) for _ in range(3)] for _ in range(2))

    def tensor(parts):
        return ufl.as_matrix([[parts[0], parts[1]], [parts[1], parts[2]]])

    def project(expression):
        parts = expression[0, 0], expression[0, 1], expression[1, 1]
        test = density * ufl.TestFunction(space)
        return [twin.solve_mass(space, part * test * dx, dx, density) for part in parts]

    velocity, force = twin.nodal(first), fem.Function(twin.vectors)
    mass, drag, impulse = momentum.fixed_terms(
        thickness=twin.nodal(given[0]),
        concentration=twin.nodal(given[1]),
        previous=twin.nodal(first),
        wind=twin.nodal(given[2:4]),
        step=step,
        constants=constants,
    )
    update = momentum.velocity_update(
        velocity=velocity,
        force=force,
        mass=mass,
        drag=drag,
        momentum=impulse,
        ocean=twin.nodal(given[4:6]),
        step=step,
        beta=beta,
        coriolis=twin.nodal(coriolis) if crs else constants.coriolis,
    )
    update = fem.Expression(
        update * twin.nodal(1.0 * nodes.is_free), twin.vectors.element.interpolation_points
    )
    law = rheology.stress(tensor(strain), rheology.strength(*map(twin.modal, transport.modes)))
    divergence = fem.form(
        momentum.stress_divergence(tensor(stress), ufl.TestFunction(twin.vectors), scale)
        * density
        * dx
    )
    lumped = fem.assemble_vector(fem.form(density * ufl.TestFunction(twin.scalars) * dx)).array
    on_map, scales = fem.Function(twin.vectors), np.repeat(twin.nodal(nodes.scales).x.array, 2)
    for _ in range(2):
        on_map.x.array[:] = scales * velocity.x.array
        for part, projected in zip(
            strain, project(momentum.strain_rate(on_map, scale)), strict=True
        ):
            part.x.array[:] = projected.x.array
        for part, target in zip(stress, project(law), strict=True):
            part.x.array[:] += (target.x.array - part.x.array) / alpha
        force.x.array[:] = scales * fem.assemble_vector(divergence).array / np.repeat(lumped, 2)
        following = fem.Function(twin.vectors)
        following.interpolate(update)
        velocity.x.array[:] = following.x.array

    assert_equal(twin.nodal(layout.load_nodal(behind(grid), mevp.velocity)), velocity)
    at_points = mevp.stress.transpose(2, 0, 1, 4, 3).reshape(
        3, grid.shape[0], -1, (degree + 1) ** 2
    )
    to_modes = np.linalg.pinv(modal_basis(functions, gauss_square(degree + 1)[0])).T
    for ours, theirs in zip(at_points[:, :, : grid.shape[1]] @ to_modes, stress, strict=True):
        assert_equal(twin.modal(ours), theirs)


def inf_sup_constant(degree, functions, cells):
    """The least ‖Π ε(v)‖/‖∇v‖ over velocities that vanish on the boundary."""
    twin = Twin(box(cells, cells, distorted=False), degree)
    u, v = ufl.TrialFunction(twin.vectors), ufl.TestFunction(twin.vectors)
    space = fem.functionspace(twin.mesh, dg_element(functions))
    dx = ufl.dx(metadata={"quadrature_degree": 2 * degree + 1})

    def matrix(integrand):
        assembled = petsc.assemble_matrix(fem.form(integrand * dx))
        assembled.assemble()
        return assembled[:, :]

    free = np.repeat(twin.nodal(1.0 * twin.nodes.is_free).x.array > 0, 2)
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
