"""The exact relations that `dome` is held to, and that its checks can fail."""

import math

from mpi4py import MPI
import numpy as np
import pytest

from cryofem import Constants
from cryofem.experiments.domes import eismint2, steady
from cryofem.experiments.domes.climates import CLIMATES, GEOTHERMAL_FLUX
from cryofem.experiments.domes.cuzzone_published import TABLE_I, TEMPERATURE
from cryofem.experiments.domes.eismint2_published import eismint2_checks
from cryofem.experiments.framework.runner.runner import prepare, run_case
from cryofem.forms import Thermodynamics
from support.cases import run

CONSTANTS = Constants()


def test_the_margin_is_where_the_mass_balance_sums_to_zero():
    # In km: 0.5 m/yr out to 400, then 0.01 (450 − r).
    roots = np.roots([-0.01 / 3, 4.5 / 2, 0, 0.25 * 400**2 - 2.25 * 400**2 + 0.01 * 400**3 / 3])
    radii, flux = steady.balance_flux(CLIMATES["A"])
    assert radii[-1] / 1e3 == pytest.approx(roots.real.max(), abs=0.02)
    assert np.interp(300e3, radii, flux) == pytest.approx(0.5 * 300e3 / 2)


def test_uniform_ice_and_snow_give_vialovs_profile():
    radii, snow, rate, weight = np.linspace(0, 5e5, 20_001), 0.3, 1e-16, 910 * 9.81
    found = steady.steady_thickness(radii, snow * radii / 2, np.full_like(radii, rate), CONSTANTS)
    scale = 2 * (5 * snow / (4 * rate * weight**3)) ** (1 / 3)
    assert found == pytest.approx((scale * (5e5 ** (4 / 3) - radii ** (4 / 3))) ** (3 / 8), 1e-5)


def test_a_column_that_shears_only_at_its_bed_is_robins():
    def soft_bed(temperature):
        return 1.0 * (np.arange(len(temperature)) == 0)

    length = math.sqrt(2 * Thermodynamics(CONSTANTS).diffusivity * 3000 / 0.5)
    exact = GEOTHERMAL_FLUX / 2.1 * length * math.sqrt(math.pi) / 2 * math.erf(3000 / length)
    found = steady.divide_warming(3000, CLIMATES["A"], soft_bed, CONSTANTS)
    assert found == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("levels", range(4, 11))
def test_a_linear_vertical_speed_explains_the_cold_beds_of_table_1(levels):
    def warming(count):
        law, sigma = steady.tabulated_rate_factor(), np.linspace(0, 1, count) ** 1.2
        return steady.divide_warming(3767, CLIMATES["A"], law, Constants(heat_capacity=2093), sigma)

    published = TEMPERATURE.difference(TABLE_I[3, levels], TABLE_I[1, 25])
    assert warming(levels) - warming(25) == pytest.approx(published, abs=0.25)


@pytest.mark.parametrize(
    ("area", "expected"),
    [
        (930_000, [("pass", True)]),
        (925_960, [("outside", False), ("pass", True)]),
        (925_400, [("fail", True)]),
    ],
)
def test_a_change_of_area_that_passes_only_when_rounded_says_so(area, expected):
    first, last = {"area_km2": 1_031_000}, {"area_km2": area}
    checks = eismint2_checks("D", first, last, binding=True)
    assert [(check.verdict, check.binding) for check in checks] == expected
    assert checks[0].value == pytest.approx(100 * (area / 1_031_000 - 1))
    assert all(bool(check.caveat) == (len(checks) == 2) for check in checks)


@pytest.mark.verify
def test_the_checks_bind_at_the_defaults(tmp_path):
    outcome = run(tmp_path, "dome")
    assert [c.verdict for c in outcome.checks if c.binding and c.kind == "exact"] == ["pass"] * 4
    assert outcome.results["mass_budget_error"] < 1e-8


@pytest.mark.verify
def test_a_model_with_faults_fails_them(tmp_path, monkeypatch):
    """Its ice is stiffer, its bed is warmer, and it melts less than the case says."""
    create = eismint2.create_sheet

    def spoilt(mesh, settings, *, mass_balance, geothermal_flux, **rest):
        stiffer = {"flow": settings.flow.model_copy(update={"enhancement": 0.8})}
        return create(
            mesh,
            settings.model_copy(update=stiffer),
            mass_balance=lambda x, time: mass_balance(0.96 * x, time),
            geothermal_flux=1.15 * geothermal_flux,
            **rest,
        )

    monkeypatch.setattr(eismint2, "create_sheet", spoilt)
    outcome = run_case(MPI.COMM_WORLD, *prepare(MPI.COMM_WORLD, "dome", []), tmp_path)
    assert [check.verdict for check in outcome.checks if check.binding] == ["fail"] * 4
