"""The account of where the ice's volume came from and went."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.models.land_ice.mass import ThicknessStep

_TERMS = ("surface_gain", "basal_melt", "outflow", "calving")


class MassBudget:
    """`totals` holds the initial volume, the greatest so far, and the sum of each term, in m³."""

    def __init__(self, mesh: ExtrudedMesh) -> None:
        self._mesh = mesh
        self.totals = np.zeros(2 + len(_TERMS))

    def open(self) -> None:
        self.totals[0] = self._mesh.volume

    def add(self, result: ThicknessStep, gain: FloatArray, melt: FloatArray) -> None:
        """`gain` and `melt` are what the step offered at the owned vertices, in m."""
        # Ablation that finds no ice comes off the surface's share first.
        unmet = np.minimum(result.unmet, np.maximum(-gain, 0))
        melted = melt - result.unmet + unmet
        terms = np.array([gain + unmet, melted, result.outflow, result.removed])
        self.totals[1] = max(self.totals[1], self._mesh.volume)
        self.totals[2:] += self._mesh.comm.allreduce(terms @ self._mesh._dual.areas[: len(gain)])

    def calve(self, thickness: FloatArray) -> None:
        self.totals[1] = max(self.totals[1], self._mesh.volume)
        self.totals[2 + _TERMS.index("calving")] += self._mesh._nodes(1).integrate(thickness)

    def diagnostics(self, cubic_km: float) -> dict[str, float]:
        volume, (initial, _, gain, *losses) = self._mesh.volume, self.totals
        values = {
            f"{n}_km3": float(t / cubic_km) for n, t in zip(_TERMS, self.totals[2:], strict=True)
        }
        scale = max(volume, np.abs(self.totals).max()) or 1
        return values | {
            "mass_budget_error": float(abs(volume - initial - gain + sum(losses)) / scale)
        }
