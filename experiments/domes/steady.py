"""Exact relations in a round, steady, shallow ice sheet on a flat and frozen bed, for n = 3.

The coupled problem has no exact solution, but each half has one for a given other half.
"""

from collections.abc import Callable

import numpy as np
import ufl

from cryofem.base import FloatArray
from cryofem.experiments.domes.climates import CLIMATES, GEOTHERMAL_FLUX, Climate
from cryofem.experiments.domes.cuzzone_published import RESOLUTION
from cryofem.experiments.framework.cases import Check
from cryofem.experiments.framework.recording import Row
from cryofem.forms import Thermodynamics
from cryofem.forms.laws import Constants, cuffey_paterson, specific_weight
from cryofem.models.land_ice.thermal import Enthalpy

type Law = Callable[[FloatArray], FloatArray]

_SIGMA = np.linspace(0, 1, 401)
_SWEEPS = 30


def _running_integral(values: FloatArray, x: FloatArray) -> FloatArray:
    return np.append(0, np.cumsum(np.diff(x) * (values[1:] + values[:-1]) / 2))


def balance_flux(climate: Climate) -> tuple[FloatArray, FloatArray]:
    """Radii in m up to the margin, and the flux q = (1/r) ∫ a r dr there, in m²/yr."""
    radii = np.linspace(0, 2 * climate.equilibrium_radius, 90_001)
    total = _running_integral(climate.mass_balance(np.array([radii, 0 * radii])) * radii, radii)
    return radii[total >= 0], (total / np.maximum(radii, 1))[total >= 0]


def steady_thickness(
    radii: FloatArray, flux: FloatArray, rate_factor: FloatArray, constants: Constants
) -> FloatArray:
    """H in m from q = (2/5) Ā (ρ g)³ H⁵ |dH/dr|³, where Ā = 5 ∫ A (1 − σ)⁴ dσ at each radius."""
    slope = np.cbrt(2.5 * flux / rate_factor) / specific_weight(constants)
    integral = _running_integral(slope, radii)
    return (8 / 3 * (integral[-1] - integral)) ** (3 / 8)


def divide_warming(
    thickness: float, climate: Climate, law: Law, constants: Constants, levels: FloatArray = _SIGMA
) -> float:
    """How much warmer in K the bed is than the surface, from κ T'' = w T' and −k T'(0) = G.

    The ice sinks as its shear profile demands: w ∝ ∫∫ A(T) (1 − σ)³, and w = −a at the surface.
    Between `levels` of σ, w is linear.
    """
    height, warming = thickness * _SIGMA, np.zeros_like(_SIGMA)
    for _ in range(_SWEEPS):
        speed = _running_integral(law(climate.coldest + warming) * (1 - _SIGMA) ** 3, _SIGMA)
        sinking = np.interp(
            _SIGMA, levels, np.interp(levels, _SIGMA, _running_integral(speed, _SIGMA))
        )
        sinking *= climate.most_accumulation / sinking[-1]
        peclet = _running_integral(sinking, height) / Thermodynamics(constants).diffusivity
        cooling = _running_integral(np.exp(-peclet), height)
        warming = GEOTHERMAL_FLUX / constants.conductivity * (cooling[-1] - cooling)
    return float(warming[0])


def tabulated_rate_factor() -> Law:
    kelvin = np.linspace(223.15, 273.15, 51)
    logarithms = np.log([ufl.as_ufl(cuffey_paterson(value))(()) for value in kelvin.tolist()])
    return lambda temperature: np.exp(np.interp(temperature, kelvin, logarithms))


def steady_checks(thermal: Enthalpy, row: Row, constants: Constants, binding: bool) -> list[Check]:
    """The end of `dome` against the steady state of its default physics. Collective."""
    climate, law = CLIMATES["A"], tabulated_rate_factor()
    radii, flux = balance_flux(climate)
    margin = radii[-1]
    # The cells at the margin mix the ice's temperature with that of the bare ground.
    probed = np.linspace(0, margin - 1.5 * RESOLUTION, 56)
    columns = np.array([thermal.temperature_profile((r, 0), _SIGMA) for r in probed])
    mean_rate = 5 * np.trapezoid(law(columns) * (1 - _SIGMA) ** 4, _SIGMA)
    thickness = steady_thickness(radii, flux, np.interp(radii, probed, mean_rate), constants)
    volume = 2 * np.pi * float(np.trapezoid(thickness * radii, radii)) / 1e9
    warming = divide_warming(row["divide_thickness_m"], climate, law, constants)

    def check(name: str, value: float, exact: float, source: str, tolerance: float) -> Check:
        return Check(name, value, float(exact), source, float(tolerance), binding, kind="exact")

    profile = "the steady shallow-ice profile for the run's temperature"
    return [
        check(
            "radius of the margin (km)",
            float(np.sqrt(row["area_km2"] / np.pi)),
            margin / 1e3,
            "where the mass balance sums to zero",
            RESOLUTION / 2e3,
        ),
        check("volume (km³)", row["volume_km3"], volume, profile, 0.02 * volume),
        check(
            "divide thickness (m)",
            row["divide_thickness_m"],
            thickness[0],
            profile,
            0.01 * thickness[0],
        ),
        check(
            "divide basal temperature (K)",
            row["divide_basal_temperature_K"],
            climate.coldest + warming,
            "the steady column for the run's thickness",
            1.0,
        ),
    ]
