"""The compiled kernels equal DOLFINx's assembly of the same forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, la

import cryofem
from cryofem.base.fronts import behind
from cryofem.forms.elements.spaces import ColumnSpace
from cryofem.kernels.assembly import MatrixAssembler, ScalarAssembler, VectorAssembler
from cryofem.kernels.column_matrix import ColumnSmoother

pytestmark = pytest.mark.mpi


def block(dimension):
    footprint = cryofem.interval(3, 0.6) if dimension == 1 else cryofem.rectangle(3, 2, 0.8)
    return cryofem.ExtrudedMesh(
        footprint,
        3,
        base=lambda x: 0.2 * np.sin(x.sum(axis=0)),
        surface=lambda x: 2 + 0.1 * x[0] ** 2,
        exponent=1.3,
        geometry_degree=2,
    )


def random_function(space, seed):
    function = fem.Function(space)
    function.x.array[:] = np.random.default_rng(seed).uniform(0.5, 1.5, len(function.x.array))
    function.x.scatter_forward()
    return function


def dolfinx_vector(form):
    vector = fem.assemble_vector(fem.form(form))
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local * vector.block_size]


@pytest.mark.parametrize(
    ("dimension", "test_degrees", "trial_degrees"),
    [(1, (2, 3), (1, 2)), (2, (2, 2), (1, 1)), (2, (1, 4), (1, 4))],
)
def test_vectors_and_matrices(dimension, test_degrees, trial_degrees):
    mesh = block(dimension)
    v = ufl.TestFunction(ColumnSpace(behind(mesh), *test_degrees, dimension + 1))
    p = random_function(ColumnSpace(behind(mesh), *trial_degrees), 1)
    direction = random_function(p.function_space, 2)
    measures, normal = mesh.measures(), ufl.FacetNormal(mesh.domain)
    flux = (1 + ufl.dot(ufl.grad(p), ufl.grad(p))) ** 0.3 * ufl.grad(p)
    form = (p**2 * ufl.div(v) + ufl.dot(flux, v)) * measures.volume
    form += ufl.dot(flux, normal) * v[0] * measures.bed + p * v[1] * measures.sides("left")

    assert VectorAssembler(form).assemble().ravel() == pytest.approx(
        dolfinx_vector(form), abs=1e-11
    )
    jacobian = ufl.derivative(form, p)
    matrix = MatrixAssembler(jacobian).assemble()
    product = np.zeros((matrix.graph.rows.owned, matrix.row_layout.size))
    matrix.multiply_add(direction.x.array, product)
    expected = dolfinx_vector(ufl.action(jacobian, direction))
    assert product.ravel() == pytest.approx(expected, abs=1e-11)


def test_every_operator_that_a_law_may_use():
    mesh = block(1)
    f = random_function(fem.functionspace(mesh.domain, ("Lagrange", 1)), 3) / 2
    x, z = ufl.SpatialCoordinate(mesh.domain)
    c = fem.Constant(mesh.domain, np.array([0.3, 0.7]))
    unary = ["sqrt", "exp", "ln", "erf", "sin", "cos", "tan"]
    unary += ["asin", "acos", "atan", "sinh", "cosh", "tanh", "sign"]
    terms = [getattr(ufl, name)(f) for name in unary]
    terms += [abs(f - 0.5), f ** c[0], f**3, f**-2, ufl.atan2(f, z), c[1] ** c[0] * f]
    terms += [ufl.min_value(f, c[1] - 0.2), ufl.max_value(x, z)]
    between = ufl.And(ufl.gt(f, 0.4), ufl.Not(ufl.Or(ufl.ge(x, 2), ufl.le(z, c[0]))))
    terms += [ufl.conditional(between, x, z), ufl.conditional(ufl.eq(c[0], c[1]), 1, f)]
    form = sum(np.sqrt(2 + i) * term for i, term in enumerate(terms)) * mesh.measures().volume
    expected = mesh.comm.allreduce(fem.assemble_scalar(fem.form(form)))
    assert ScalarAssembler(form).assemble() == pytest.approx(expected, rel=1e-13)


def test_what_cannot_be_compiled_is_named():
    mesh = block(1)
    x = ufl.SpatialCoordinate(mesh.domain)[0]
    with pytest.raises(cryofem.InputError, match="BesselJ"):
        ScalarAssembler(ufl.bessel_J(1, x) * mesh.measures().volume)
    with pytest.raises(cryofem.InputError, match="mesh's measures"):
        ScalarAssembler(x * ufl.dx)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_column_sweeps_converge_to_the_solution(degree):
    mesh = block(2)
    space = ColumnSpace(behind(mesh), 1, degree, 2)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    form = (ufl.dot(u, v) + ufl.dot(u.dx(2), v) + u[0] * v[1] / 3) + ufl.dot(u.dx(2), v.dx(2))
    matrix = MatrixAssembler(form * mesh.measures(2, 2 * degree).volume).assemble()
    exact = random_function(space, 4).x.array.reshape(space.nodes.size, -1)
    b = np.zeros_like(exact[: space.nodes.owned])
    matrix.multiply_add(exact, b)

    smoother = ColumnSmoother(matrix)
    smoother.factorise()
    x = smoother.forwards(b)
    residual = b.copy()
    matrix.multiply_add(x, residual, -1.0)
    assert smoother.residual_after_forwards(x) == pytest.approx(residual, abs=1e-12)
    for _ in range(100):
        smoother.backwards(b, x)
    assert x[: len(b)] == pytest.approx(exact[: len(b)], abs=1e-9)
