"""DIVA (Goldberg 2011; Lipscomb et al. 2019), for the depth-mean velocity ū.

It is the shallow shelf, whose viscosity also feels a vertical shear, and whose drag is that of the
sliding alone. In each column the shear stress falls linearly from τ_b at the base, so that

    ½ ∂u/∂z = τ_b ζ/(2 η),   η = η(√(ε_m² + ¼ (∂u/∂z)²)),   |ū| = u_b + H ∫ ζ ∂u/∂z dζ,

with the depth ζ as a fraction of the thickness H, the effective strain rate ε_m of ū, and the
friction law τ_b(u_b). The integrals are Gauss sums. The mean of η and the drag τ_b then enter
`forms.shallow_shelf`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

__all__ = ["Column", "Linearisation", "effective_rate", "shear_rate"]


def shear_rate(basal_stress: Expr, depth: Expr | float, viscosity: Expr) -> Expr:
    """½ ∂u/∂z in 1/yr, at the fraction `depth` of the thickness."""
    return basal_stress * depth / (2 * viscosity)


def effective_rate(membrane_rate: Expr, shear: Expr) -> Expr:
    """In 1/yr, as the flow law sees it."""
    return ufl.sqrt(membrane_rate**2 + shear**2)


@dataclass(frozen=True)
class Linearisation:
    """How a column responds to a change.

    Attributes:
        gains: ∂ ln(∂u/∂z)/∂ ln τ_b at each depth: 1 in stretching, and Glen's n in shear.
        friction_power: ∂ ln τ_b/∂ ln u_b.
        speed_slope: ∂|ū|/∂ ln u_b, in m/yr.
    """

    gains: Sequence[Expr]
    friction_power: Expr
    speed_slope: Expr


class Column:
    """Its equations, at a guess of the viscosity at each depth and of the sliding speed u_b.

    Args:
        depths, weights: Of the Gauss rule.
        flow_laws: The viscosity at each depth, as a function of the effective strain rate.
        friction: τ_b as a function of u_b.
        speed: |ū|.

    Attributes:
        stress: τ_b in Pa.
        shears: ½ ∂u/∂z at each depth.
    """

    def __init__(
        self,
        viscosities: Sequence[Expr],
        sliding: Expr,
        *,
        depths: Sequence[float],
        weights: Sequence[float],
        flow_laws: Sequence[Callable[[Expr], Expr]],
        friction: Callable[[Expr], Expr],
        thickness: Expr,
        membrane_rate: Expr,
        speed: Expr,
    ) -> None:
        self._viscosities, self._sliding, self._speed = viscosities, ufl.variable(sliding), speed
        self.stress = friction(self._sliding)
        self.shears = [shear_rate(self.stress, *at) for at in zip(depths, viscosities, strict=True)]
        self._rates = [ufl.variable(effective_rate(membrane_rate, shear)) for shear in self.shears]
        self._wanted = [law(rate) for law, rate in zip(flow_laws, self._rates, strict=True)]
        self._parts = [
            2 * weight * depth * thickness * shear
            for weight, depth, shear in zip(weights, depths, self.shears, strict=True)
        ]

    def linearisation(self) -> Linearisation:
        """From the derivatives of the laws."""
        gains = [
            1 / ufl.max_value(1 + ufl.diff(wanted, rate) / wanted * shear**2 / rate, 1e-2)
            for wanted, rate, shear in zip(self._wanted, self._rates, self.shears, strict=True)
        ]
        power = self._sliding * ufl.diff(self.stress, self._sliding) / (self.stress + 1e-300)
        sheared = sum(part * gain for part, gain in zip(self._parts, gains, strict=True))
        return Linearisation(gains, power, self._sliding + ufl.max_value(power, 0) * sheared)

    def newton_step(
        self, known: Linearisation, logarithm: Callable[[Expr], Expr]
    ) -> tuple[list[Expr], Expr]:
        """The changes of the logarithms of the viscosities and of u_b.

        The equations are nearly linear in those. Near their solution, x − 1 serves as the
        `logarithm`.
        """
        misses = [logarithm(a / b) for a, b in zip(self._wanted, self._viscosities, strict=True)]
        softening = [gain * miss for gain, miss in zip(known.gains, misses, strict=True)]
        mean = self._sliding + sum(self._parts)
        lacking = mean * logarithm(self._speed / mean)
        lacking += sum(part * change for part, change in zip(self._parts, softening, strict=True))
        sliding = lacking / known.speed_slope
        return [
            change + (1 - gain) * known.friction_power * sliding
            for change, gain in zip(softening, known.gains, strict=True)
        ], sliding
