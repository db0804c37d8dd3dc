"""The heart of a step: the flow is solved, and carries the ice."""

from functools import cached_property

import numpy as np

from cryofem.base import FloatArray, SolverError
from cryofem.models.core import BuiltIn
from cryofem.models.land_ice.flow.common import Flow, MassFlux, Step
from cryofem.models.land_ice.geometry import Cover, place_of_greatest
from cryofem.models.land_ice.mass.equation import Given
from cryofem.models.land_ice.mass.margin_watch import MarginWatch
from cryofem.models.land_ice.mass.solver import ThicknessSolver, ThicknessStep
from cryofem.models.land_ice.mass.terms import ACCOUNT, ThicknessTerms
from cryofem.models.land_ice.state import SheetStore
from cryofem.solvers import Divergence

_LEAST_THICKNESS_SCALE = 100.0  # m


class Thickness(BuiltIn[SheetStore]):
    """∂H/∂t + div q = gain − melt. It leaves the mesh where the step began.

    Args:
        anticipates: Whether the flow may allow for the geometry at the step's end.

    Attributes:
        first_cover, flux: The last step's.
    """

    first_cover: Cover
    flux: MassFlux

    def __init__(self, flow: Flow, terms: ThicknessTerms | None, *, anticipates: bool) -> None:
        self._flow, self._terms, self._anticipates = flow, terms, anticipates
        _ = flow.inflow_thickness  # that of the ice as it is now

    @cached_property
    def _solver(self) -> ThicknessSolver:
        return ThicknessSolver(self._flow, self._terms)

    def declare(self, state: SheetStore, /) -> None:
        state.kept.insert(0, self._flow.stored)  # the state's own thickness replaces the mesh's
        self._margins = MarginWatch(state.mesh, state.cover, state.on_a_free_side)
        if self._terms is not None:
            state.budget.add_account(ACCOUNT)

    def advance(self, state: SheetStore, _time: float, length: float, /) -> float:
        flow, vertices, own = self._flow, state.vertices, slice(state.vertices.owned)
        self.first_cover = cover = state.cover
        previous = state.thickness.copy()
        held = np.zeros(vertices.size, dtype=bool) if state.emptied is None else state.emptied
        gain, melt = state.gain * ~held, vertices.distribution.with_ghosts(state.melt[own])
        before, solver = state.trend.last_step, self._solver
        step = Step(length, before, gain - melt, melt, held, solver, self._anticipates)
        flow.follow_cover()
        carriage = flow.carry(step)
        self.flux, guess = carriage.flux, carriage.thickness
        guess = previous + length * state.rate if guess is None else guess
        ground = np.where(held, state.survey.flotation.sea_surface, state.mesh.bed)
        given = Given(self.flux, ground, previous[own], step.gain[own], length)
        try:
            result = solver.step(given, guess[own], held[own])
        except Divergence as failure:
            place = place_of_greatest(state.mesh, cover, vertices, failure.sizes)
            raise SolverError(f"{failure}, worst at {place}") from None
        state.thickness[:] = result.thickness
        state.budget.book(_losses(result, length * gain[own], length * melt[own]))

        rate = (state.thickness - previous) / length
        errors = state.trend.errors(rate, length, carriage.order)
        error = _relative(state, cover, errors, 2 if carriage.thickness is None else 1)
        if carriage.assumed is not None:
            # A load for ice that never came holds the flow back, however steady the rates look.
            error = max(error, _relative(state, cover, carriage.assumed - state.thickness, 2))
        state.trend.follow(rate, length, carriage.order)
        if self._terms is not None:
            rate += vertices.distribution.with_ghosts(result.taken) / length
        self._margins.note_flow(cover, result.outflow, rate - gain + melt)
        return error

    def accept(self, _state: SheetStore, time: float, /) -> float:
        self._flow.follow_cover()
        return self._margins.report(time)


def _losses(result: ThicknessStep, gain: FloatArray, melt: FloatArray) -> dict[str, FloatArray]:
    """Ablation that finds no ice comes off the surface's share first."""
    unmet = np.minimum(result.unmet, np.maximum(-gain, 0))
    return {
        "surface_gain": -(gain + unmet),
        "basal_melt": melt - result.unmet + unmet,
        "outflow": result.outflow,
        "calving": result.removed,
        ACCOUNT: result.taken,
    }


def _relative(state: SheetStore, start: Cover, error: FloatArray, power: int) -> float:
    """The mean or the root mean square over the ice, relative to the mean thickness.

    At a front the rates jump whenever a vertex has filled, however short the step.
    """
    integrate, is_ice = state.vertices.integrate, (state.thickness > 0).astype(float)
    if not start.body.is_whole:
        error = error * (start.body.vertices & ~start.body.at_front)
    area = integrate(is_ice) or 1
    mean = max(integrate(state.thickness) / area, _LEAST_THICKNESS_SCALE)
    return float((integrate(is_ice * np.abs(error) ** power) / area) ** (1 / power) / mean)
