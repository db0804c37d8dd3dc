import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erf

import cryofem
from cryofem.base.fronts import behind
from cryofem.files.reading.maps.grids import read_grid
from cryofem.kernels.sampling import ColumnSampler
from cryofem.models.land_ice.thermal.slab import PrescribedSlab
from support.slabs import periodic_footprint

pytestmark = pytest.mark.mpi

YEAR = 31_556_926
DIFFUSIVITY = 2.1 * YEAR / (910 * 2009)
SIGMA = np.linspace(0, 1, 1001)


def column(thickness, layers, dimension=1, **options):
    mesh = cryofem.ExtrudedMesh(
        periodic_footprint(dimension, 3e3, 3), layers, base=0, thickness=thickness
    )
    return cryofem.Enthalpy(
        mesh, **{"surface_temperature": 243.15, "geothermal_flux": 0.042, **options}
    )


def robin_error(degree, layers, dimension):
    thermal = column(3000, layers, dimension, degree=degree)
    PrescribedSlab(behind(thermal), lambda sigma: -0.3 * sigma, lambda _: 0).advance(0, np.inf)
    scale = np.sqrt(2 * DIFFUSIVITY * 3000 / 0.3)
    exact = 243.15 + 0.02 * np.sqrt(np.pi) / 2 * scale * (
        erf(3000 / scale) - erf(3000 * SIGMA / scale)
    )
    return np.sqrt(np.mean((thermal.temperature_profile([500] * dimension, SIGMA) - exact) ** 2))


@pytest.mark.parametrize(("degree", "dimension"), [(1, 1), (2, 2), (3, 2), (4, 1), (5, 1)])
def test_robins_column_converges_at_order_degree_plus_one(degree, dimension):
    order = np.log2(robin_error(degree, 12, dimension) / robin_error(degree, 24, dimension))
    print(f"degree {degree}: order {order:.2f}")
    assert order == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("max_water_fraction", [0, 0.01])
def test_a_thawed_bed_melts_what_it_cannot_conduct(max_water_fraction):
    thermal = column(1000, 3, surface_temperature=268.15, max_water_fraction=max_water_fraction)
    slab = PrescribedSlab(behind(thermal), lambda _: 0, lambda _: 0)
    slab.advance(0, np.inf)
    melting_point = 273.15 - 9.7e-8 * 910 * 9.81 * 1000
    melt = (0.042 - 2.1 * (melting_point - 268.15) / 1000) * YEAR / (1000 * 3.35e5)
    assert slab.diagnostics()["basal_temperature_K"] == pytest.approx(melting_point, abs=1e-9)
    assert slab.diagnostics()["basal_melt_rate_m_per_yr"] == pytest.approx(melt, rel=1e-9)


@settings(max_examples=60)
@given(
    degree=st.integers(1, 4),
    heating=st.floats(0, 3e4),
    surface=st.floats(240, 280),
    flux=st.floats(0, 0.2),
    max_water_fraction=st.sampled_from([0, 0.01, 0.5]),
    step=st.sampled_from([1.0, 30.0, 3000.0, np.inf]),
)
def test_any_column_settles_and_keeps_its_bounds(
    degree, heating, surface, flux, max_water_fraction, step
):
    options = {"degree": degree, "max_water_fraction": max_water_fraction}
    thermal = column(800, 5, surface_temperature=surface, geothermal_flux=flux, **options)
    slab = PrescribedSlab(
        behind(thermal), lambda sigma: -0.3 * sigma, lambda s: heating * (1 - s) ** 4
    )
    for n in range(8):
        slab.advance(n, step)
    temperature, _, water = behind(thermal).phases()
    assert temperature.max() <= 273.15
    assert water.max() <= max_water_fraction + 1e-9
    assert 0 <= behind(thermal).basal_water.min() <= 2


def test_all_heat_is_stored_melted_or_drained():
    """For the first years none reaches the surface of a thick slab that is at its melting point."""
    constants = cryofem.Constants(melting_slope=0)
    options = {"surface_temperature": 273.15, "max_basal_water": np.inf, "constants": constants}
    thermal = column(1000, 20, **options)
    slab = PrescribedSlab(behind(thermal), lambda _: 0, lambda sigma: 2e5 * (sigma < 0.3))
    cryofem.Simulation(slab, step=2).run(30)
    water = behind(thermal).phases()[2]
    in_ice = (
        910
        * 1000
        * (behind(thermal).values - 2009 * 50)
        @ behind(thermal).space.profile.weights
        / 3.35e5
    )
    assert water.max() == pytest.approx(0.01)
    supplied = 30 * (2e5 * 300 + 0.042 * YEAR)
    assert 3.35e5 * (in_ice + 1000 * behind(thermal).basal_water) == pytest.approx(
        supplied, rel=1e-6
    )


@pytest.mark.parametrize(
    ("law", "celsius", "per_second"),
    [
        (cryofem.cuffey_paterson, 0, 24e-25),
        (cryofem.cuffey_paterson, -10, 3.5e-25),
        (cryofem.cuffey_paterson, -30, 0.37e-25),
        (cryofem.paterson_budd, -20, 1.50e-25),
        (cryofem.paterson_budd, -5, 1.45e-24),
        (lambda t: cryofem.arrhenius(t, (3.985e-13 * YEAR, 60e3)), -30, 5.134e-26),
    ],
)
def test_rate_factors_have_their_tabulated_values(law, celsius, per_second):
    thermal = column(10, 1, surface_temperature=273.15 + celsius)
    sampler = ColumnSampler(law(thermal.temperature), behind(thermal.mesh), np.ones(1))
    rate = sampler(np.ones(len(behind(thermal).values), dtype=bool))
    assert rate / YEAR == pytest.approx(per_second, rel=0.02, abs=0)


def test_a_linear_velocity_sees_the_temperature_inside_a_layer():
    thermal = column(1000, 1, degree=3)
    law = cryofem.Glen(cryofem.paterson_budd(thermal.homologous_temperature))
    flow = cryofem.BlatterPattyn(thermal.mesh, law, degrees=(1, 1))
    heights = np.unique(
        behind(flow).equations.measures.volume.metadata()["quadrature_points"][:, -1]
    )
    assert len(heights) == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surface_temperature": -20}, "not in °C"),
        ({"geothermal_flux": 42}, "not in mW"),
        ({"degree": 0}, "degree must be"),
        (
            {"surface_temperature": lambda x, t: np.where(t > 1, np.nan, 250)},
            "surface_temperature at",
        ),
    ],
)
def test_bad_climate_is_named(options, message):
    with pytest.raises(cryofem.InputError, match=message):
        cryofem.Simulation(
            PrescribedSlab(behind(column(100, 2, **options)), np.zeros_like, np.zeros_like)
        ).run(5)


def test_greenland_reaches_a_polythermal_steady_state(shared_data):
    """Its margins have columns whose nodes fit neither phase."""
    topography = shared_data / "greenland/GRL-16KM_TOPO-M17.nc"
    thickness, bed = (read_grid(topography, name, "m") for name in ("H_ice", "z_bed"))
    mesh = cryofem.ExtrudedMesh(
        cryofem.trace(thickness.x, thickness.y, thickness.values, 60e3),
        4,
        base=lambda x: bed.sample(x.T),
        thickness=lambda x: thickness.sample(x.T),
    )
    climate = {"surface_temperature": lambda x, _: 268 - 0.008 * x[2], "geothermal_flux": 0.05}
    thermal = cryofem.Enthalpy(mesh, **climate)
    law = cryofem.Glen(cryofem.paterson_budd(thermal.homologous_temperature))
    sheet = cryofem.IceSheet(cryofem.ShallowIce(mesh, law), thermal)
    assert sheet.equilibrate() <= 60
    assert 0.2 < sheet.diagnostics()["melt_fraction"] < 0.9


@pytest.mark.parametrize("point", [[500], [500, 500, 500], [[500, 500], [600, 600]]])
def test_a_profile_needs_one_map_point(point):
    with pytest.raises(cryofem.InputError, match="point"):
        column(1000, 2, dimension=2).temperature_profile(point, SIGMA)
