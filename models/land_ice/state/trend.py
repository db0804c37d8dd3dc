"""How the thickness has been changing, by which the error of a step is judged."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.meshes.columns import Nodes
from cryofem.models.core import Stored


class Trend:
    """Arrays are at the vertices.

    Attributes:
        rate: The mean in the last step, in m/yr.
    """

    def __init__(self, vertices: Nodes) -> None:
        self._vertices = vertices
        self.rate, self._acceleration = np.zeros((2, vertices.size))
        self._last = np.zeros(2)

    @property
    def last_step(self) -> float:
        """Its length in yr; zero if there has been none."""
        return float(self._last[0])

    @property
    def order(self) -> int:
        """That of the last step."""
        return max(int(self._last[1]), 1)

    def errors(self, rate: FloatArray, length: float, order: int) -> FloatArray:
        """Of a step that had this mean rate, in m.

        They are ½ Δt² H″ in the first order, and ⅓ Δt³ H‴ in the second. A kink would spoil the
        latter estimate for three steps, so the lesser of the two counts.
        """
        first = length / 2 * np.abs(rate - self.rate)
        if order == 1:
            return first
        foreseen = self.rate + self._acceleration * (self.last_step + length) / 2
        shortening = 2 * length / (length + self.last_step)
        return np.minimum(first, shortening * length / 3 * np.abs(rate - foreseen))

    def follow(self, rate: FloatArray, length: float, order: int) -> None:
        interval = (self.last_step + length) / 2
        self._acceleration[:] = (rate - self.rate) / interval if order == 2 else 0
        self.rate[:], self._last[:] = rate, (length, order)

    def forget(self, where: slice | np.ndarray = np.s_[:]) -> None:
        self.rate[where] = self._acceleration[where] = 0

    def stored(self) -> dict[str, Stored]:
        rows = self._vertices.ids, self._vertices.owned
        return {
            "thickness_rate": Stored(self.rate, *rows),
            "thickness_acceleration": Stored(self._acceleration, *rows, since=4, if_absent=0.0),
            "last_step": Stored(self._last, since=4, if_absent=0.0),
        }
