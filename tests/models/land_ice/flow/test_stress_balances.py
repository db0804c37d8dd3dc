from mpi4py import MPI
import numpy as np
import pytest
import ufl

import cryofem
from cryofem.base.fronts import behind
from cryofem.forms.elements.spaces import columns
from cryofem.kernels.assembly import ScalarAssembler
from support.slabs import MODELS, line, slab

pytestmark = pytest.mark.mpi

WEIGHT = 910 * 9.81
TIGHT = cryofem.SolverOptions(tolerance=1e-8)
every_model = pytest.mark.parametrize("name", MODELS)
every_dimension = pytest.mark.parametrize("dimension", [1, 2])


def solved(name, mesh, **options):
    model = MODELS[name](mesh, **options)
    model.solve()
    return model


def integral(form):
    return ScalarAssembler(form).assemble()


@every_model
@every_dimension
def test_ice_at_rest_stays_at_rest(name, dimension):
    model = solved(name, slab(dimension, slope=0.0), friction=cryofem.Weertman(1e4))
    assert np.abs(model.velocity.x.array).max() < 1e-9
    if name != "blatter-pattyn":
        thickness = behind(model).space.nodes.interpolate(
            behind(model.mesh).geometry_nodes, behind(model.mesh).thickness
        )
        assert behind(model).pressure()[:, 0] == pytest.approx(WEIGHT * thickness, rel=1e-9)


@every_model
@every_dimension
def test_tuned_path_equals_reference_path(name, dimension):
    mesh = slab(dimension, cells=4, layers=2)
    bed = {"friction": cryofem.Weertman(2e4), "frozen": lambda x: x[0] < 6e3}
    tuned = solved(name, mesh, **bed, solver=TIGHT)
    options = cryofem.SolverOptions(tolerance=1e-8, reference=True)
    reference = solved(name, mesh, **bed, solver=options)
    assert tuned.max_surface_speed > 10
    assert tuned.velocity.x.array == pytest.approx(reference.velocity.x.array, abs=1e-6)


@every_model
@every_dimension
def test_result_does_not_depend_on_the_rank_count(name, dimension):
    options = {"friction": cryofem.Weertman(2e4), "solver": TIGHT}
    shared = solved(name, slab(dimension), **options)
    alone = solved(name, slab(dimension, comm=MPI.COMM_SELF), **options)
    points = line(dimension)
    assert shared.surface_velocity(points) == pytest.approx(
        alone.surface_velocity(points), abs=1e-6
    )


@pytest.mark.parametrize("exponent", [1.0, 3.0])
def test_inclined_slab_has_the_laminar_speed(exponent):
    angle, rate_factor, drag = np.radians(3), 1e-16 * 1e5 ** (3 - exponent), 5000.0
    mesh = slab(1, cells=4, layers=16, slope=-np.tan(angle), bump=0.0, length=1e3)
    model = cryofem.Stokes(
        mesh, cryofem.Glen(rate_factor, exponent), friction=cryofem.LinearFriction(drag)
    )
    model.solve()
    across = 1000 * np.cos(angle)
    stress = WEIGHT * across * np.sin(angle)
    speed = stress / drag + 2 * rate_factor / (exponent + 1) * stress**exponent * across
    expected = speed * np.array([np.cos(angle), -np.sin(angle)])
    assert model.surface_velocity([500.0])[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["taylor-hood", "blatter-pattyn"])
def test_floating_block_spreads_at_the_analytic_rate(name):
    """The front's pressure, a prescribed inflow and free slip together: u_x = A (ρ g' H/4)³."""
    length, thickness, draught = 20e3, 400.0, 400 * 910 / 1028
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(length, 250), 8, base=-draught, thickness=thickness
    )
    rate = 1e-16 * (WEIGHT * (1 - 910 / 1028) * thickness / 4) ** 3

    def inflow(x):
        return (100, -rate * (x[1] + draught))[: 2 if name == "taylor-hood" else 1]

    model = solved(name, mesh, friction=cryofem.LinearFriction(0.0), sides={"left": inflow})
    velocity = model.surface_velocity([length / 2])[0]
    assert velocity == pytest.approx([100 + rate * length / 2, -rate * thickness], rel=2e-3)


@pytest.mark.parametrize("name", ["taylor-hood", "stabilised"])
@every_dimension
def test_no_mass_is_lost_over_a_sliding_bed(name, dimension):
    model = solved(name, slab(dimension), friction=cryofem.Weertman(2e4), solver=TIGHT)
    outflow = ufl.dot(model.velocity, ufl.FacetNormal(model.mesh.domain))
    surface = behind(model).equations.measures.surface
    assert abs(integral(outflow * surface)) < 1e-7 * integral(abs(outflow) * surface)


@pytest.mark.parametrize("name", ["taylor-hood", "blatter-pattyn"])
def test_heat_released_equals_the_work_of_gravity(name):
    model = solved(name, slab(1, cells=32, layers=6), friction=cryofem.Weertman(2e4))
    measures, u = behind(model).equations.measures, model.velocity
    friction = ufl.dot(model.basal_traction, behind(model).balance.sliding_velocity(u))
    heat = integral(model.strain_heating * measures.volume + friction * measures.bed)
    assert heat == pytest.approx(integral(WEIGHT * 0.01 * u[0] * measures.volume), rel=1e-4)


def test_blatter_pattyn_has_the_vertical_velocity_of_stokes_in_shallow_ice():
    mesh = slab(1, cells=48, length=400e3)
    stokes, first_order = (
        solved(name, mesh).surface_velocity(line(1, 400e3))[:, 1]
        for name in ("taylor-hood", "blatter-pattyn")
    )
    assert first_order == pytest.approx(stokes, abs=0.01 * np.abs(stokes).max())


def test_a_model_follows_its_mesh():
    mesh = slab(2, bump=0.0)
    model = solved("blatter-pattyn", mesh)
    before = model.max_surface_speed
    mesh.move(surface=lambda x: -0.01 * x[0], thickness=1100)
    model.solve()
    assert model.max_surface_speed == pytest.approx(1.1**4 * before, rel=1e-4)


@every_model
def test_thin_ice_bare_ground_and_detached_patches(name):
    x = np.linspace(-10e3, 20e3, 61)
    y = np.linspace(-10e3, 10e3, 41)

    def thickness(x):
        domes = (
            1 - (x[0] ** 2 + x[1] ** 2) / 8e3**2,
            0.01 - ((x[0] - 15e3) ** 2 + x[1] ** 2) / 9e8,
        )
        return 400 * np.maximum(np.maximum(*domes), 0)

    footprint = cryofem.trace(x, y, thickness(np.meshgrid(x, y)), 2e3)
    mesh = cryofem.ExtrudedMesh(
        footprint, 3, base=lambda x: 1000 + 0.01 * x[1], thickness=thickness
    )
    model = solved(name, mesh)
    assert footprint.points[:, 0].max() > 15e3
    assert 5 < model.max_surface_speed < 100
    assert np.abs(model.surface_velocity([[15e3, 0]])).max() < 1e-3


def test_the_frozen_part_of_a_sliding_bed_is_still():
    model = solved(
        "taylor-hood", slab(1), friction=cryofem.Weertman(2e4), frozen=lambda x: x[0] < 10e3
    )
    sliding = columns(model.velocity)[:, 0, 0]
    assert np.array_equal(sliding == 0, behind(model).space.nodes.points[:, 0] < 10e3)


def test_a_users_flow_law_runs_on_the_tuned_path():
    class Newtonian:
        def viscosity(self, strain_rate):
            return 1e6 + 0 * strain_rate

    mesh = slab(1)
    own = cryofem.BlatterPattyn(mesh, Newtonian())
    glen = cryofem.BlatterPattyn(mesh, cryofem.Glen(0.5e-6, 1.0))
    own.solve()
    glen.solve()
    assert own.max_surface_speed == pytest.approx(glen.max_surface_speed, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sides": "slippery"}, "'free-slip' or a function"),
        ({"sides": {"top": "no-slip"}}, "no boundary 'top'"),
        ({"friction": 3.0}, "friction must have a method"),
        ({"flow_law": 1e-16}, "flow_law must have a method"),
        ({"element": "mini"}, "element must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(cryofem.InputError, match=message):
        cryofem.Stokes(slab(1), **options)
