"""Flow and friction laws. Units are m, yr and Pa.

A law is any object with the one method of `FlowLaw` or `FrictionLaw`. It returns UFL, from which
the Jacobian and the compiled kernels follow.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import InputError

type Parameter = float | Expr
"""A number, or UFL such as a `map_field`."""


@runtime_checkable
class FlowLaw(Protocol):
    """How stiff the ice is."""

    def viscosity(self, strain_rate: Expr) -> Expr:
        """η in Pa yr, with τ = 2 η ε, at the effective strain rate √(ε:ε/2) > 0 in 1/yr."""
        ...


@dataclass(frozen=True, kw_only=True)
class BasalState:
    """What a friction law may depend on, as UFL.

    Attributes:
        speed: Sliding speed in m/yr, never zero.
        thickness: Ice thickness in m.
        position: (x, z) or (x, y, z) in m.
        height_above_flotation: The thickness beyond that which would float, in m; at least 0.
        effective_pressure: The weight of that ice, in Pa.
    """

    speed: Expr
    thickness: Expr
    position: Expr
    height_above_flotation: Expr
    effective_pressure: Expr


@runtime_checkable
class FrictionLaw(Protocol):
    """How the bed resists sliding."""

    def stress(self, base: BasalState) -> Expr:
        """Magnitude in Pa of the basal shear stress, which opposes the sliding."""
        ...


@dataclass(frozen=True)
class Glen:
    """η = ½ A^(−1/n) ε^((1−n)/n), with the rate factor A in Pa⁻ⁿ yr⁻¹."""

    rate_factor: Parameter = 1e-16
    exponent: float = 3.0

    def __post_init__(self) -> None:
        require_positive(rate_factor=self.rate_factor, exponent=self.exponent)

    def viscosity(self, strain_rate: Expr) -> Expr:
        hardness = constant(self.rate_factor, strain_rate) ** (-1 / self.exponent)
        return 0.5 * hardness * strain_rate ** (1 / self.exponent - 1)


@dataclass(frozen=True)
class LinearFriction:
    """τ = β u, with the coefficient β in Pa yr/m."""

    coefficient: Parameter

    def __post_init__(self) -> None:
        require_positive(coefficient=self.coefficient, or_zero=True)

    def stress(self, base: BasalState) -> Expr:
        return constant(self.coefficient, base.speed) * base.speed


@dataclass(frozen=True)
class Weertman:
    """τ = C u^(1/m), with the coefficient C in Pa (yr/m)^(1/m) and the exponent m."""

    coefficient: Parameter
    exponent: float = 3.0

    def __post_init__(self) -> None:
        require_positive(coefficient=self.coefficient, or_zero=True)
        require_positive(exponent=self.exponent)

    def stress(self, base: BasalState) -> Expr:
        return constant(self.coefficient, base.speed) * base.speed ** (1 / self.exponent)


@dataclass(frozen=True)
class Budd(Weertman):
    """τ = C z* u^(1/m), with the height above flotation z* and C in Pa/m (yr/m)^(1/m)."""

    def stress(self, base: BasalState) -> Expr:
        return base.height_above_flotation * super().stress(base)


@dataclass(frozen=True)
class RegularisedCoulomb(Weertman):
    """Weertman's stress τ_W, limited to μ N: τ = τ_W μ N/(τ_W^m + (μ N)^m)^(1/m) (Schoof 2005).

    N is the effective pressure, and μ the `coulomb_coefficient`.
    """

    coulomb_coefficient: Parameter = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(coulomb_coefficient=self.coulomb_coefficient)

    def stress(self, base: BasalState) -> Expr:
        viscous = super().stress(base)
        plastic = constant(self.coulomb_coefficient, base.speed) * base.effective_pressure
        both = viscous**self.exponent + plastic**self.exponent + 1e-30
        return viscous * plastic * both ** (-1 / self.exponent)


@dataclass(frozen=True)
class Tsai(Weertman):
    """Weertman's stress τ_W, cut off at μ N: τ = min(τ_W, μ N) (Tsai et al. 2015).

    N is the effective pressure, and μ the `coulomb_coefficient`.
    """

    coulomb_coefficient: Parameter = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(coulomb_coefficient=self.coulomb_coefficient)

    def stress(self, base: BasalState) -> Expr:
        plastic = constant(self.coulomb_coefficient, base.speed) * base.effective_pressure
        return ufl.min_value(super().stress(base), plastic)


def constant(value: Parameter, beside: Expr) -> Expr:
    """A number as a Constant on the mesh of `beside`, so that changing it compiles nothing."""
    if isinstance(value, Expr):
        return value
    return fem.Constant(ufl.domain.extract_unique_domain(beside), np.float64(value))


def require_positive(*, or_zero: bool = False, **parameters: Parameter) -> None:
    for name, value in parameters.items():
        if isinstance(value, Expr):
            continue
        if not isinstance(value, float | int | np.number):
            raise InputError(
                f"{name} must be a number or a UFL expression such as map_field(mesh, function), "
                f"not a {type(value).__name__}"
            )
        if not (0 < value < np.inf or (or_zero and value == 0)):
            raise InputError(f"{name} must be positive{' or zero' * or_zero}, not {value}")
