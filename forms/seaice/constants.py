"""The constants of the sea ice's momentum."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike

from cryofem.base import FloatArray
from cryofem.forms.laws import require_positive

_EARTH_ROTATION = 7.292115e-5  # rad/s


class _NorthPoles(float):
    """The Coriolis parameter where none is given, and no latitude known."""


@dataclass(frozen=True, kw_only=True)
class SeaIceConstants:
    """Densities in kg/m³, drag coefficients, and the Coriolis parameter in 1/s.

    Unless that is given, it follows the latitude on a grid with a `crs`.
    """

    ice_density: float = 900.0
    air_density: float = 1.3
    seawater_density: float = 1026.0
    air_drag: float = 1.2e-3
    water_drag: float = 5.5e-3
    coriolis: float = _NorthPoles(1.46e-4)

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            is_density = name.endswith("density")
            require_positive(
                **{name: abs(value) if name == "coriolis" else value}, or_zero=not is_density
            )


def follows_latitude(constants: SeaIceConstants) -> bool:
    """Whether the Coriolis parameter was left to the map."""
    return isinstance(constants.coriolis, _NorthPoles)


def coriolis_parameter(latitude: ArrayLike) -> FloatArray:
    """f = 2 Ω sin φ in 1/s, from degrees."""
    return np.asarray(2 * _EARTH_ROTATION * np.sin(np.radians(latitude)))
