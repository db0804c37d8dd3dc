"""Convergence to exact solutions of Glen's law with Weertman sliding on a curved bed."""

import numpy as np
import pytest
import ufl

import cryofem
from cryofem.base.fronts import behind
from cryofem.kernels.assembly import ScalarAssembler
from support.slabs import periodic_footprint

pytestmark = pytest.mark.mpi

DRAG = 2.0
WEIGHT = 3.0
PERIOD = 4.0
WAVENUMBER = 2 * np.pi / PERIOD


def bed(x, sin):
    return 0.08 * sin(WAVENUMBER * x[0]) + sum(0.05 * sin(WAVENUMBER * y + 1) for y in x[1:])


def surface(x, sin):
    return 1 + 0.05 * sin(WAVENUMBER * x[0] + 2)


def exact_velocity(horizontal, z):
    """From stream functions that vanish on the bed: no divergence, and no flow through the bed.

    The shear keeps the strain rate away from 0, where Glen's law is not smooth.
    """
    height = z - bed(horizontal, ufl.sin)
    streams = [
        (1 + 0.1 * ufl.sin(WAVENUMBER * sum(horizontal) + i)) * height + ufl.exp(height) - 1
        for i in range(len(horizontal))
    ]
    w = -sum(stream.dx(i) for i, stream in enumerate(streams))
    return ufl.as_vector([*(stream.dx(len(horizontal)) for stream in streams), w])


def stokes_stress(u, p):
    rate = ufl.sym(ufl.grad(u))
    return (ufl.inner(rate, rate) / 2) ** (-1 / 3) * rate - p * ufl.Identity(len(u))


def first_order_stress(u):
    """The textbook form, with A = 1."""
    if len(u) == 2:
        ux, uz = ufl.grad(u[0])
        return (ux**2 + uz**2 / 4) ** (-1 / 3) / 2 * ufl.as_matrix([[4 * ux, uz]])
    (ux, uy, uz), (vx, vy, vz) = ufl.grad(u[0]), ufl.grad(u[1])
    squared = ux**2 + vy**2 + ux * vy + ((uy + vx) ** 2 + uz**2 + vz**2) / 4
    rows = [[4 * ux + 2 * vy, uy + vx, uz], [uy + vx, 2 * ux + 4 * vy, vz]]
    return squared ** (-1 / 3) / 2 * ufl.as_matrix(rows)


def errors(name, dimension, cells):
    degree = 1 if name in ("stabilised", "linear blatter-pattyn") else 2
    is_stokes = "blatter" not in name
    mesh = cryofem.ExtrudedMesh(
        periodic_footprint(dimension, PERIOD, cells),
        cells // 2,
        base=lambda x: bed(x, np.sin),
        surface=lambda x: surface(x, np.sin),
        geometry_degree=degree,
        minimum_thickness=0.01,
    )
    *x, z = ufl.SpatialCoordinate(mesh.domain)
    u = exact_velocity(x, z)
    p = ufl.cos(WAVENUMBER * x[0]) * ufl.exp(z)
    stress = stokes_stress(u, p) if is_stokes else first_order_stress(u)
    down = ufl.grad(bed(x, ufl.sin) - z)
    down /= ufl.sqrt(ufl.dot(down, down))
    slope = ufl.grad(surface(x, ufl.sin))

    def loads(_, v, measures):
        force = sum(WEIGHT * slope[i] * v[i] for i in range(dimension))
        force -= ufl.dot(ufl.div(stress), v)
        if is_stokes:
            along_bed = v - ufl.dot(v, down) * down
            on_bed = ufl.dot(stress * down, along_bed)
        else:
            along_bed = ufl.as_vector(
                [*v, sum(v[i] * bed(x, ufl.sin).dx(i) for i in range(len(v)))]
            )
            on_bed = ufl.dot(stress * down, v)
        on_bed += DRAG * ufl.dot(u, u) ** (-1 / 3) * ufl.dot(u, along_bed)
        on_top = ufl.dot(stress * ufl.FacetNormal(mesh.domain), v)
        return -(force * measures.volume + on_bed * measures.bed + on_top * measures.surface)

    options = {
        "friction": cryofem.Weertman(DRAG),
        "constants": cryofem.Constants(ice_density=WEIGHT, gravity=1),
        "extra_terms": loads,
        "solver": cryofem.SolverOptions(tolerance=1e-7),
    }
    if is_stokes:
        model = cryofem.Stokes(mesh, cryofem.Glen(1.0), element=name, **options)
    else:
        model = cryofem.BlatterPattyn(mesh, cryofem.Glen(1.0), degrees=(degree, degree), **options)
    model.solve()

    squares = [sum((component - u[i]) ** 2 for i, component in enumerate(model.velocity))]
    if is_stokes:
        squares.append((behind(model).excess_pressure - p) ** 2)
    volume = mesh.measures(6, 7).volume
    return np.sqrt([ScalarAssembler(square * volume).assemble() for square in squares])


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("taylor-hood", [3, 2]),
        ("stabilised", [2, 1]),
        ("blatter-pattyn", [3]),
        ("linear blatter-pattyn", [2]),
    ],
)
def test_order_of_velocity_and_pressure_in_l2(name, expected, dimension):
    coarse, fine = (32, 64) if dimension == 1 else (8, 12) if expected[0] == 3 else (16, 24)
    ratio = errors(name, dimension, coarse) / errors(name, dimension, fine)
    orders = np.log(ratio) / np.log(fine / coarse)
    print(f"{name} in {dimension + 1}D: orders {orders.round(2)}")
    assert np.all(orders > np.array(expected) - 0.2)
