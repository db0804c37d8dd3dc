"""The phase of each node, as the reference path's active set finds it.

The column kernel has the same chart in `next_state`.
"""

import numpy as np

from cryofem.base import BoolArray, FloatArray, IntArray
from cryofem.kernels import IceProperties

# SATURATED holds the most water allowed and drains the rest. MELTING is held at E_m.
COLD, TEMPERATE, SATURATED, MELTING = range(4)
SLACK = 1e-7  # J/kg by which a node may overstep its phase
_JOINT_SWITCHES, _MOST_SWITCHES = 3, 12


class Phases:
    """Arrays have the shape (columns, levels).

    Args:
        melting: E_m.
        basal_heat: All that there is, for each column.
    """

    def __init__(self, ice: IceProperties, melting: FloatArray, basal_heat: FloatArray) -> None:
        self._ice, self._melting, self._most = ice, melting, basal_heat
        self._least = np.minimum(basal_heat, -ice.diffusivity * ice.melting_gradient)
        self._is_base = np.arange(melting.shape[1]) == 0
        self._switches = np.zeros(melting.shape, dtype=int)

    def read(self, enthalpy: FloatArray, *, afresh: bool) -> None:
        """From the values. Unless `afresh`, a node that has fitted no phase stays held."""
        excess, most = enthalpy - self._melting, self._ice.most_latent
        self._switches *= not afresh
        phases = np.select([excess >= most - SLACK, excess > SLACK], [SATURATED, TEMPERATE], COLD)
        phases[self._is_base & (excess >= -SLACK) & ((excess <= SLACK) | (most == 0))] = MELTING
        phases[(self._switches == _MOST_SWITCHES) & (phases != SATURATED)] = MELTING
        phases[:, -1] = COLD
        self._phases: IntArray = phases

    @property
    def is_held(self) -> BoolArray:
        return self._phases >= SATURATED

    @property
    def held_enthalpy(self) -> FloatArray:
        return self._melting + self._ice.most_latent * (self._phases == SATURATED)

    @property
    def diffusivity(self) -> FloatArray:
        """∂Θ/∂E."""
        ice = self._ice
        return np.where(self._phases == COLD, ice.diffusivity, ice.temperate_diffusivity)

    @property
    def basal_flux(self) -> FloatArray:
        """A cold base takes up all the heat; one under temperate ice, that along E_m."""
        return np.where(self._phases[:, 0] == COLD, self._most, self._least)

    def potential(self, enthalpy: FloatArray) -> FloatArray:
        return self._ice.diffusivity * self._melting + self.diffusivity * (enthalpy - self._melting)

    def switch(self, enthalpy: FloatArray, needed: FloatArray, columns: BoolArray) -> bool:
        """In these columns, by the heat that each node needs. Returns whether any phase changed.

        In a column that cycles, only the lowest node switches (Murty's rule). One that still keeps
        switching fits no phase, and is held between the two.
        """
        now, following = self._phases, self._following(enthalpy - self._melting, needed)
        changes = (following != now) & (self._switches < _MOST_SWITCHES) & columns[:, None]
        changes[:, -1] = False
        is_cycling = (self._switches >= _JOINT_SWITCHES).any(axis=1, keepdims=True)
        changes &= ~is_cycling | (changes.cumsum(axis=1) == 1)
        self._switches += changes
        held = np.where((following == SATURATED) | (now == SATURATED), SATURATED, MELTING)
        following = np.where(self._switches == _MOST_SWITCHES, held, following)
        self._phases = np.where(changes, following, now)
        return bool(changes.any())

    def _following(self, excess: FloatArray, needed: FloatArray) -> IntArray:
        most_latent, least = self._ice.most_latent, self._least[:, None] * self._is_base
        thawed = np.where(self._is_base, MELTING, TEMPERATE if most_latent > 0 else SATURATED)
        frozen = np.where(self._is_base, MELTING, COLD)
        by_phase = {
            COLD: np.where(excess > SLACK, thawed, COLD),
            TEMPERATE: np.select(
                [excess < -SLACK, excess > most_latent + SLACK], [frozen, SATURATED], TEMPERATE
            ),
            SATURATED: np.where(needed > least, TEMPERATE if most_latent > 0 else COLD, SATURATED),
            MELTING: np.select(
                [needed > self._most[:, None], (needed < least) & (most_latent > 0)],
                [COLD, TEMPERATE],
                MELTING,
            ),
        }
        return np.choose(self._phases, list(by_phase.values()))
