"""DIVA against exact slabs, with any law, with temperature and afloat."""

import numpy as np
import pytest
import ufl
from scipy import integrate, optimize

import cryofem
from cryofem.base.fronts import behind
from cryofem.kernels.assembly import ScalarAssembler
from support import marine
from support.cases import require_passes
from support.slabs import periodic_footprint

pytestmark = pytest.mark.mpi

WEIGHT = 910 * 9.81
NO_SEA = cryofem.Constants(sea_level=-1e6)


def slab_mesh(thickness, slope, dimension=1, layers=2):
    return cryofem.ExtrudedMesh(
        periodic_footprint(dimension, 1e4, 5),
        layers,
        tilt=(-slope, 0)[:dimension],
        surface=lambda x: -slope * x[0],
        thickness=thickness,
    )


def speeds(flow):
    """At the base, in the mean and at the surface."""
    flow.solve()
    inner = behind(flow)
    mean = inner.space.nodes.gather(flow.velocity.x.array[:: inner.mesh.dimension])[0]
    base = inner.space.nodes.gather(inner.full_velocity()[:, 0, 0])[0]
    return base, mean, flow.max_surface_speed


@pytest.mark.parametrize(
    ("thickness", "viscosity", "drag", "exact"),
    [(1000, 1e5, 1000, (8.9271, 38.6841, 53.5626)), (500, 4e5, 30, (148.785, 150.645, 151.575))],
)
def test_the_linear_slabs_of_robinson(thickness, viscosity, drag, exact):
    law, friction = cryofem.Glen(0.5 / viscosity, 1), cryofem.LinearFriction(drag)
    flow = cryofem.Diva(slab_mesh(thickness, 1e-3), law, friction=friction, constants=NO_SEA)
    assert speeds(flow) == pytest.approx(exact, rel=1e-5)


def test_a_frozen_slab_shears_and_turns_all_its_fall_into_heat():
    mesh = slab_mesh(1000, 0.01)
    flow, stress = cryofem.Diva(mesh, constants=NO_SEA), WEIGHT * 1000 * 0.01
    shear = 2e-16 * stress**3 * 1000
    assert speeds(flow) == pytest.approx([0, shear / 5, shear / 4], rel=1e-4, abs=1e-6)
    heat = ScalarAssembler(flow.strain_heating * mesh.measures().volume).assemble()
    assert heat == pytest.approx(stress * shear / 5 * 1e4, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("law", [cryofem.RegularisedCoulomb, cryofem.Tsai])
def test_a_slab_that_softens_with_depth_slides_by_a_limited_law(law, dimension):
    mesh, stress = slab_mesh(1000, 0.01, dimension), WEIGHT * 1000 * 0.01
    softness = 1e-17 * ufl.exp(3 * cryofem.forms.Geometry(mesh).depth / 1000)
    flow = cryofem.Diva(mesh, cryofem.Glen(softness), friction=law(2e4, 3, 0.012), constants=NO_SEA)

    def drag(u):
        viscous, limit = 2e4 * u ** (1 / 3), 0.012 * WEIGHT * 1000
        return min(viscous, limit) if law is cryofem.Tsai else (viscous**-3 + limit**-3) ** (-1 / 3)

    base = optimize.brentq(lambda u: drag(u) - stress, 1, 1e4)
    shears = [integrate.quad(lambda z, k=k: np.exp(3 * z) * z**k, 0, 1)[0] for k in (4, 3)]
    exact = base + 2e-17 * stress**3 * 1000 * np.array([0, *shears])
    assert speeds(flow) == pytest.approx(exact, rel=1e-4)


@pytest.mark.slow
def test_its_steady_temperature_and_speed_are_those_of_blatter_pattyn_on_a_slab():
    def steady(model):
        mesh = slab_mesh(1000, 0.007, layers=6)
        heat = cryofem.Enthalpy(
            mesh, surface_temperature=243, geothermal_flux=0.04, constants=NO_SEA
        )
        law = cryofem.Glen(cryofem.paterson_budd(heat.homologous_temperature))
        flow = model(mesh, law, friction=cryofem.LinearFriction(2e5), constants=NO_SEA)
        cryofem.IceSheet(flow, heat).equilibrate(tolerance=1e-4)
        return flow.max_surface_speed, behind(mesh).nodes(1).gather(behind(heat).phases()[0][:, 0])[
            0
        ]

    (speed, base), (exact_speed, exact_base) = steady(cryofem.Diva), steady(cryofem.BlatterPattyn)
    assert speed == pytest.approx(exact_speed, rel=0.01)
    assert base == pytest.approx(exact_base, abs=0.05)


def test_afloat_it_is_the_shallow_shelf():
    flows = [
        marine.ramp(model, sides={"left": 100.0}) for model in (cryofem.Diva, cryofem.ShallowShelf)
    ]
    for flow in flows:
        flow.solve()
    diva, shelf = (flow.surface_velocity([50e3, 200e3]) for flow in flows)
    assert diva == pytest.approx(shelf, rel=1e-6)


@pytest.mark.slow
def test_a_frozen_patch_shears_and_is_not_held_still():
    friction = cryofem.LinearFriction(1e3)
    options = {"friction": friction, "frozen": True, "constants": NO_SEA}
    base, mean, _ = speeds(cryofem.Diva(slab_mesh(1000, 0.01), **options))
    assert (base, mean) == pytest.approx((0, 2e-13 * (WEIGHT * 10) ** 3 / 5), rel=1e-4, abs=1e-6)


def test_a_law_that_it_cannot_take_at_one_height_is_refused():
    mesh = slab_mesh(1000, 0.01)
    depth = cryofem.forms.Geometry(mesh).depth
    with pytest.raises(cryofem.InputError, match="gradient of a field that varies with depth"):
        cryofem.Diva(mesh, cryofem.Glen(1e-16 * (2 + depth.dx(1)))).solve()


@pytest.mark.verify
@pytest.mark.parametrize("length", [5, 10, 20, 40, 80, 160])
@pytest.mark.parametrize("experiment", "CD")
def test_ismip_hom(shared_tmp_path, experiment, length):
    settings = f"experiment={experiment}", f"length={length}km", "flow.model=diva"
    require_passes(shared_tmp_path, "ismip-hom", *settings, count=1)
