import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st

import cryofem
from cryofem.base.fronts import behind
from cryofem.forms.elements.spaces import ColumnSpace, columns
from support.slabs import slab

pytestmark = pytest.mark.mpi


def integral(mesh, form):
    return mesh.comm.allreduce(fem.assemble_scalar(fem.form(form)))


def ring():
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    return cryofem.polygon(6 * square, 1.1, holes=[2 + 2 * square])


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_faces_close_the_volume(dimension):
    """The divergence theorem, on curved faces."""
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(6, 1.1) if dimension == 1 else ring(),
        3,
        base=lambda x: np.sin(x.sum(axis=0)),
        surface=lambda x: 4 + 0.1 * x[0] ** 2,
        exponent=1.5,
        geometry_degree=2,
    )
    measures, x = mesh.measures(), ufl.SpatialCoordinate(mesh.domain)
    outward = ufl.dot(x, ufl.FacetNormal(mesh.domain))
    flux = outward * measures.bed + outward * measures.surface + outward * measures.sides()
    assert integral(mesh, 1 * measures.volume) == pytest.approx(mesh.volume, rel=1e-12)
    assert integral(mesh, flux) == pytest.approx((dimension + 1) * mesh.volume, rel=1e-12)


def test_named_sides_and_a_sloping_bed_have_their_areas():
    mesh = cryofem.ExtrudedMesh(ring(), 2, base=lambda x: 0.75 * x[0], thickness=3)
    measures = mesh.measures()
    assert integral(mesh, 1 * measures.sides("holes")) == pytest.approx(8 * 3)
    assert integral(mesh, 1 * measures.sides("outline")) == pytest.approx(24 * 3)
    assert integral(mesh, 1 * measures.bed) == pytest.approx(32 * 1.25)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_periodic_mesh_has_no_sides_and_no_repeated_unknowns(dimension):
    mesh = slab(dimension, cells=5, layers=2)
    assert integral(mesh, 1 * mesh.measures().sides()) == 0
    assert ColumnSpace(behind(mesh), 2, 2).dofmap.index_map.size_global == 10**dimension * 5
    drop = ufl.SpatialCoordinate(mesh.domain)[dimension] * ufl.FacetNormal(mesh.domain)[dimension]
    mean_surface = integral(mesh, drop * mesh.measures().surface) / 20e3**dimension
    assert mean_surface == pytest.approx(-100)


def test_unknowns_are_numbered_up_each_column():
    mesh = cryofem.ExtrudedMesh(ring(), 4, base=1, thickness=lambda x: 2 + x[0], exponent=2)
    space = ColumnSpace(behind(mesh), 2, 1, 3)
    position = fem.Function(space)
    position.interpolate(lambda x: x)
    values, points = columns(position), space.nodes.points
    assert values[..., :2] == pytest.approx(np.repeat(points[:, None], 5, axis=1))
    assert values[..., 2] == pytest.approx(1 + np.outer(2 + points[:, 0], (np.arange(5) / 4) ** 2))


def test_nodal_gradients_and_point_values_are_exact_for_quadratics():
    nodes = behind(cryofem.ExtrudedMesh(ring(), 1, base=0, thickness=1)).nodes(2)
    x, y = nodes.points.T
    assert nodes.gradient(x * y + x**2) == pytest.approx(np.column_stack([y + 2 * x, x]))
    assert nodes.evaluate(x * y, np.array([[0.3, 5.2], [6, 6]])) == pytest.approx([1.56, 36])
    with pytest.raises(cryofem.InputError, match="outside the footprint"):
        nodes.evaluate(x, np.array([[3.0, 3.0]]))


def test_the_slope_of_a_quadratic_bed_is_exact_for_cubics_away_from_the_margin():
    def base(x):
        return x[0] ** 2 * x[1] - x[1] ** 3

    footprint = cryofem.polygon([(0, 0), (6, 0), (6, 6), (0, 6)], 0.7)
    mesh = cryofem.ExtrudedMesh(footprint, 1, base=base, thickness=1, geometry_degree=2)
    x, y = behind(mesh).geometry_nodes.points.T
    error = behind(mesh).bed_slope.array.reshape(-1, 2) - np.column_stack(
        [2 * x * y, x**2 - 3 * y**2]
    )
    assert np.abs(error[(abs(x - 3) < 2) & (abs(y - 3) < 2)]).max() < 1e-4
    assert np.abs(error).max() < 0.5


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), degree=st.sampled_from([1, 2]))
def test_no_cell_collapses_however_patchy_the_ice(seed, degree):
    def patchy(x):
        return 500 * np.maximum(np.sin(seed % 1000 + 977 * x[0] + 1231 * x[1]), 0) ** 4

    mesh = cryofem.ExtrudedMesh(
        cryofem.rectangle(4, 3, 1), 1, surface=0, thickness=patchy, geometry_degree=degree
    )
    inside = np.random.default_rng(seed).uniform((0, 0), (4, 3), (200, 2))
    assert behind(mesh).geometry_nodes.evaluate(behind(mesh).base.array, inside).max() <= -1 + 1e-9


def test_a_rank_may_have_no_cells():
    mesh = cryofem.ExtrudedMesh(cryofem.Footprint([[0], [900]], [[0, 1]]), 2, base=0, thickness=90)
    model = cryofem.BlatterPattyn(mesh)
    model.solve()
    assert mesh.volume == pytest.approx(81e3)
    left, right = model.surface_velocity([0, 900])[:, 0]
    assert right > 0
    assert left == pytest.approx(-right)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"layers": 0}, "layers must be"),
        ({"exponent": -1}, "exponent must be positive"),
        ({"surface": 5}, "exactly two of"),
        ({"thickness": -20}, "20 m below the base"),
        ({"base": lambda x: np.where(x[0] > 5.5, np.nan, 0)}, r"base is nan at \[6.0\]"),
        ({"base": lambda x: np.zeros(99)}, "one value a point"),
        ({"geometry_degree": 3}, "geometry_degree must be 1 or 2"),
        ({"tilt": (1, 2)}, "tilt must be"),
    ],
)
def test_bad_geometry_is_named_on_every_rank(arguments, message):
    with pytest.raises(cryofem.InputError, match=message):
        cryofem.ExtrudedMesh(
            cryofem.interval(6, 1), **{"layers": 2, "base": 0, "thickness": 1, **arguments}
        )


@pytest.mark.mpi
def test_each_rank_may_ask_for_its_own_points():
    mesh = cryofem.ExtrudedMesh(cryofem.interval(1e3, 100), 1, base=0, thickness=lambda x: 1 + x[0])
    sheet = cryofem.IceSheet(cryofem.ShallowIce(mesh))
    points = np.linspace(1e3, 0, 3 + mesh.comm.rank)
    assert sheet.thickness(points) == pytest.approx(1 + points)
    with pytest.raises(cryofem.InputError, match="outside the footprint"):
        sheet.thickness([2e3 if mesh.comm.rank == 0 else 0.0])
    with pytest.raises(cryofem.InputError, match="a row of 1"):
        sheet.thickness(np.zeros((2, 2)))
