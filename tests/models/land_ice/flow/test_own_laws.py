"""A law counts by its equation, whatever it inherits."""

import numpy as np
import pytest
import ufl
from scipy.integrate import quad
from scipy.optimize import brentq

import cryofem
from support import marine

pytestmark = pytest.mark.mpi

BASAL_STRESS = 910 * 9.81 * 1000 * 0.01


class Softened(cryofem.Glen):
    def viscosity(self, strain_rate):
        return 0.5 * super().viscosity(strain_rate)


class Quartic(cryofem.Glen):
    def viscosity(self, strain_rate):
        return cryofem.Glen(1e-21, 4).viscosity(strain_rate)


class Capped(cryofem.Glen):
    def viscosity(self, strain_rate):
        return 1 / (1 / super().viscosity(strain_rate) + 1 / 1e6)


class Linear(cryofem.Weertman):
    def stress(self, base):
        return self.coefficient * base.speed


class Cubic:
    exponent = 1 / 3  # of the speed

    def stress(self, base):
        return 2e4 * base.speed**self.exponent


class Levelling(cryofem.Weertman):
    def stress(self, base):
        return self.coefficient * (base.speed / (base.speed + 100)) ** (1 / 3)


class Yielding(cryofem.Glen):
    def viscosity(self, strain_rate):
        return ufl.min_value(super().viscosity(strain_rate), 0.95 * BASAL_STRESS / 2 / strain_rate)


def slab_speed(model, law, **options):
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(10e3, 2e3, periodic=True),
        6,
        tilt=[-0.01],
        surface=lambda x: 2000 - 0.01 * x[0],
        thickness=1000,
    )
    flow = model(mesh, law, **options)
    flow.solve()
    return flow.max_surface_speed


@pytest.mark.parametrize("model", [cryofem.ShallowIce, cryofem.BlatterPattyn, cryofem.Stokes])
def test_half_the_viscosity_is_eight_times_the_rate_factor(model):
    exact = 8e-16 * BASAL_STRESS**3 * 1000 / 2
    assert slab_speed(model, Softened(1e-16)) == pytest.approx(exact, rel=5e-3)


def test_shallow_ice_solves_a_subclass_that_is_no_power_law():
    def rate(depth):
        def excess(rate):
            viscosity = 1 / (2 * 1e-16 ** (1 / 3) * rate ** (2 / 3) + 1e-6)
            return 2 * viscosity * rate - BASAL_STRESS * depth / 1000

        return brentq(excess, 0, 10)

    exact = 2 * quad(rate, 0, 1000)[0]
    assert slab_speed(cryofem.ShallowIce, Capped(1e-16)) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("speed", [0.1, 300, 3000])
@pytest.mark.parametrize(
    "law",
    [
        lambda u: Levelling(BASAL_STRESS * (1 + 100 / u) ** (1 / 3)),
        lambda u: cryofem.Weertman(BASAL_STRESS / u ** (1 / 20), 20),
    ],
)
def test_shallow_ice_slides_as_a_nearly_plastic_law_says(law, speed):
    found = slab_speed(cryofem.ShallowIce, cryofem.Glen(1e-30), friction=law(speed))
    assert found == pytest.approx(speed, rel=1e-6)


def test_shallow_ice_names_a_law_that_cannot_bear_the_ice():
    with pytest.raises(cryofem.SolverError, match="friction, Levelling, cannot bear"):
        slab_speed(cryofem.ShallowIce, None, friction=Levelling(0.99 * BASAL_STRESS))
    with pytest.raises(cryofem.SolverError, match="flow law Yielding"):
        slab_speed(cryofem.ShallowIce, Yielding())


@pytest.mark.parametrize(
    ("own", "same"),
    [
        ({"flow_law": Quartic()}, {"flow_law": cryofem.Glen(1e-21, 4)}),
        ({"friction": Linear(1e3)}, {"friction": cryofem.LinearFriction(1e3)}),
        ({"friction": Cubic()}, {"friction": cryofem.Weertman(2e4, 3)}),
    ],
)
def test_shallow_ice_takes_the_exponent_from_the_equation(own, same):
    def spread(laws):
        mesh = cryofem.ExtrudedMesh(
            cryofem.interval(100e3, 5e3),
            3,
            base=0,
            thickness=lambda x: 800 * np.maximum(1 - (x[0] / 40e3 - 1.25) ** 2, 0),
        )
        sheet = cryofem.IceSheet(cryofem.ShallowIce(mesh, **laws))
        cryofem.Simulation(sheet, step=1).run(5)
        return sheet.thickness(np.linspace(0, 100e3, 21))

    assert spread(own) == pytest.approx(spread(same), abs=1e-4)


@pytest.mark.parametrize("model", [cryofem.ShallowShelf, cryofem.MarineStokes, cryofem.Coupled])
def test_a_shelf_follows_a_subclass(model):
    laws = Softened(1e-17), cryofem.Glen(8e-17)
    flows = [marine.ramp(model, flow_law=law, sides={"left": "free-slip"}) for law in laws]
    for flow in flows:
        flow.solve()
    assert flows[0].max_surface_speed == pytest.approx(flows[1].max_surface_speed, rel=1e-4)


def drifted(rheology):
    grid = cryofem.SeaIceGrid(np.linspace(0, 80e3, 9), np.linspace(0, 80e3, 9))
    ice = cryofem.SeaIce(grid, thickness=1, concentration=1, wind=(15, 5), rheology=rheology)
    cryofem.Simulation(ice).run(600)
    return ice.cell_means("speed")


def test_sea_ice_follows_a_subclass():
    class Weak(cryofem.ViscousPlastic):
        def strength(self, thickness, concentration):
            return super().strength(thickness, concentration) / 10

    same = drifted(cryofem.ViscousPlastic(strength_per_thickness=2750))
    assert drifted(Weak()) == pytest.approx(same, rel=1e-6)
    assert same.mean() > 1.1 * drifted(None).mean()


def test_a_sea_ice_stress_that_is_not_symmetric_is_refused():
    class Skew(cryofem.ViscousPlastic):
        def stress(self, strain_rate, strength):
            return super().stress(strain_rate, strength) + ufl.as_matrix([[0, 0], [strength, 0]])

    with pytest.raises(cryofem.InputError, match="stress must be symmetric"):
        drifted(Skew())
