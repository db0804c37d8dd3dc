"""Glen's rate factor A in Pa⁻³ yr⁻¹, as UFL of a temperature in K.

Give them the pressure-corrected temperature, `Enthalpy.homologous_temperature`.
"""

import math

import ufl
from ufl.core.expr import Expr

from cryofem.base import SECONDS_PER_YEAR
from cryofem.forms.laws.flow_and_friction import require_positive

_GAS_CONSTANT = 8.314  # J/(mol K)
_TRANSITION = 263.15  # K


def arrhenius(
    temperature: Expr,
    cold: tuple[float, float],
    warm: tuple[float, float] | None = None,
    transition: float = _TRANSITION,
) -> Expr:
    """A = a exp(−Q/(R T)).

    `cold` is (a in Pa⁻ⁿ yr⁻¹, Q in J/mol). `warm`, if given, takes over at `transition` (K).
    """

    def exponent(prefactor: float, activation_energy: float) -> Expr:
        require_positive(prefactor=prefactor)
        require_positive(activation_energy=activation_energy, or_zero=True)
        return math.log(prefactor) - activation_energy / _GAS_CONSTANT / temperature

    if warm is None:
        return ufl.exp(exponent(*cold))
    is_cold = ufl.lt(temperature, transition)
    return ufl.exp(ufl.conditional(is_cold, exponent(*cold), exponent(*warm)))


def paterson_budd(temperature: Expr) -> Expr:
    """Paterson and Budd (1982), as in EISMINT2."""
    cold, warm = (3.61e-13 * SECONDS_PER_YEAR, 60e3), (1.73e3 * SECONDS_PER_YEAR, 139e3)
    return arrhenius(temperature, cold, warm)


def cuffey_paterson(temperature: Expr) -> Expr:
    """Cuffey and Paterson (2010): 3.5e-25 Pa⁻³ s⁻¹ at −10 °C; Q is 60 or, above, 115 kJ/mol."""
    cold, warm = (
        (3.5e-25 * SECONDS_PER_YEAR * math.exp(energy / _GAS_CONSTANT / _TRANSITION), energy)
        for energy in (60e3, 115e3)
    )
    return arrhenius(temperature, cold, warm)
