"""The enthalpy in a step: its melt thins the ice, and the flow carries and warms it."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.models.core import BuiltIn
from cryofem.models.land_ice.mass import Thickness
from cryofem.models.land_ice.state import SheetStore
from cryofem.models.land_ice.thermal.columns import EnthalpyColumns

_THAWED = 0.01  # K below the melting point


class BasalMelt(BuiltIn[SheetStore]):
    """That of the step before."""

    def __init__(self, heat: EnthalpyColumns) -> None:
        self._heat = heat

    def advance(self, state: SheetStore, _time: float, _step: float, /) -> None:
        state.melt += melt_as_ice(self._heat)


class HeatBalance(BuiltIn[SheetStore]):
    """It follows the `Thickness`, whose flux it shares, and moves the mesh."""

    def __init__(self, heat: EnthalpyColumns, thickness: Thickness) -> None:
        self._heat, self._thickness = heat, thickness

    def declare(self, state: SheetStore, /) -> None:
        state.kept.append(self._heat.stored)

    def advance(self, state: SheetStore, time: float, step: float, /) -> float:
        heat, flux, own = self._heat, self._thickness.flux, slice(state.vertices.owned)
        transport, sources = flux.transport(heat.rule), flux.heat(heat.rule)
        rise = heat.rise(transport, state.rate[own], state.melt[own])
        state.place()
        previous, is_shelf = (
            self._thickness.first_cover.thickness,
            state.survey.floats(state.thickness),
        )
        return heat.advance(transport, sources, rise, previous, time + step, step, is_shelf)

    def diagnostics(self, state: SheetStore, /) -> dict[str, float]:
        cover = state.cover
        is_thawed = cover.ice & (self._heat.phases()[1][:, 0] < _THAWED)
        return {
            "melt_fraction": state.integrate(is_thawed) / (state.integrate(cover.ice_share) or 1)
        }


def melt_as_ice(heat: EnthalpyColumns) -> FloatArray:
    """In m/yr."""
    return np.asarray(heat.melt_rate * heat.constants.water_density / heat.constants.ice_density)
