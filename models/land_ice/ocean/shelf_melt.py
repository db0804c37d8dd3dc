"""Melt under floating ice, at a rate that the user gives."""

from typing import Literal, get_args

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.models.core import BuiltIn
from cryofem.models.land_ice.forcing import Forcing, step_mean
from cryofem.models.land_ice.geometry import corner_weights
from cryofem.models.land_ice.state import Midway, SheetStore

CutMelt = Literal["none", "partial", "full"]


def require_cut_melt(choice: object) -> None:
    if choice not in get_args(CutMelt):
        raise InputError(f'cut_melt must be "none", "partial" or "full", not {choice!r}')


class ShelfMelt(BuiltIn[SheetStore]):
    """In m/yr of ice, under the cells that float on the ocean.

    A cell that the grounding line cuts melts nowhere, on its floating part, or all over, as
    `cut_melt` says (Seroussi and Morlighem 2018).
    """

    def __init__(self, rate: Forcing, cut_melt: CutMelt = "none") -> None:
        self._rate, self._cut_melt = rate, cut_melt

    def advance(self, state: SheetStore, time: float, step: float, /) -> None:
        ice = Midway.of(state, step)
        melt = step_mean(self._rate, state.mesh, time, step, "shelf_melt", ice.base)
        state.melt += self._melting_share(state, ice) * melt * state.cover.share

    def _melting_share(self, state: SheetStore, ice: Midway) -> FloatArray:
        """Of each vertex's area."""
        corners = state.vertices.cell_nodes
        footing, on_ocean = ice.footing[corners], ice.ocean[corners]
        shares = ((footing <= 0).all(axis=1, keepdims=True) & on_ocean).astype(float)
        is_cut = state.cover.body.cells & on_ocean.any(axis=1) & ~on_ocean.all(axis=1)
        if self._cut_melt == "full":
            shares[is_cut] = 1
        elif self._cut_melt == "partial":
            shares[is_cut] = np.maximum(1 - corners.shape[1] * corner_weights(footing[is_cut]), 0)
        return state.vertices.average(shares)
