"""The forcing of the EISMINT2 experiments (Payne et al. 2000)."""

from dataclasses import dataclass

import numpy as np

from cryofem.base import FloatArray

GEOTHERMAL_FLUX = 0.042  # W/m²


@dataclass(frozen=True)
class Climate:
    most_accumulation: float = 0.5
    equilibrium_radius: float = 450e3
    coldest: float = 238.15

    def mass_balance(self, x: FloatArray) -> FloatArray:
        margin = 1e-5 * (self.equilibrium_radius - np.hypot(x[0], x[1]))
        return np.minimum(self.most_accumulation, margin)

    def temperature(self, x: FloatArray) -> FloatArray:
        return self.coldest + 1.67e-5 * np.hypot(x[0], x[1])


CLIMATES = {
    "A": Climate(),
    "B": Climate(coldest=243.15),
    "C": Climate(0.25, 425e3),
    "D": Climate(0.5, 425e3),
    "F": Climate(coldest=223.15),
    "G": Climate(),
}
