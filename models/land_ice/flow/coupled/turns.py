"""Algorithm 1 of van Dongen et al. (2018): Stokes and the shallow shelf take turns."""

import logging
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray, SolverError
from cryofem.forms.elements import columns
from cryofem.solvers import Convergence, Extent, Newton

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.coupled.coupled import Coupled

_log = logging.getLogger("cryofem")


class Turns:
    """The shelf takes the basal velocity of Stokes at the interface.

    Its residual there is the force that holds it to that velocity; Stokes bears the opposite,
    evenly over the depth. Unlike in the paper, the shelf goes first, and the force is relaxed by
    Aitken's method.
    """

    def __init__(self, flow: "Coupled") -> None:
        self._flow = flow
        self._divided: tuple[Extent, Extent, Extent] | None = None

    @cached_property
    def _shelf_newton(self) -> Newton:
        problem = replace(self._flow._shelf._problem(), extent=lambda: self.extents()[1])
        return Newton(problem, self._flow._options)

    def extents(self) -> tuple[Extent, Extent]:
        """Of Stokes and of the shelf."""
        flow = self._flow
        if self._divided is None or self._divided[0] is not flow._extent:
            stokes, _, shelf, _ = flow._extent.cells
            fixed = flow._boundary.fixed.reshape(columns(flow.velocity).shape)[..., :-1].any(axis=1)
            held = fixed | ~flow._only_in_shelf[:, None]
            self._divided = flow._extent, Extent([stokes] * 3), Extent([shelf], held=held)
        return self._divided[1:]

    def __call__(self, log_level: int, *, is_moving: bool) -> tuple[Convergence, int]:
        """What Stokes took, and the number of turns."""
        flow, newton, options = self._flow, self._flow._newton, self._flow._options
        force, total = self._shelf_force(is_moving=is_moving), Convergence(0, 0)
        relaxation, former = 1.0, None
        for turn in range(1, options.max_iterations + 1):
            before = [self._owned(model.velocity).copy() for model in (flow, flow._shelf)]
            newton.load = (flow._space.profile.weights[:, None] * force[:, None]).ravel()
            flow._history.remember()
            if not is_moving and turn == 1:
                total += flow._leave_rest(newton)
            cap = flow._coupling.stokes_iterations
            total += newton.solve(flow._history.remember, logging.DEBUG, stop_after=cap)
            update = self._shelf_force(is_moving=True) - force
            change = max(
                self._norm(self._owned(model.velocity) - old) / (self._norm(old) + 1e-6)
                for model, old in zip((flow, flow._shelf), before, strict=True)
            )
            _log.log(log_level, "  coupling %2d: change %.1e", turn, change)
            if change < 10 * options.tolerance:
                return total, turn
            if former is not None and (gap := self._norm(update - former)) > 0:
                product = flow._comm.allreduce(np.vdot(former, former - update))
                relaxation = min(max(relaxation * product / gap**2, 0.05), 1.0)
            force, former = force + relaxation * update, update
        raise SolverError(
            f"Stokes and the shelf still differ after {options.max_iterations} turns (the last "
            f"changed the velocity by {change:.1e})"
        )

    def _shelf_force(self, *, is_moving: bool) -> FloatArray:
        """Solve the shelf. The result has a row for each owned node, with a vertical component."""
        flow, shelf, newton = self._flow, self._flow._shelf, self._shelf_newton
        if is_moving:
            inside = columns(shelf.velocity)[flow._only_in_shelf]
            shelf.take_velocity(level=0)
            columns(shelf.velocity)[flow._only_in_shelf] = inside
        residual = np.zeros((flow._space.nodes.owned, flow.mesh._dimension))
        if flow._space.nodes.anywhere(flow._only_in_shelf):
            flow._history.remember()
            if not is_moving:
                shelf._leave_rest(newton)
            newton.solve(flow._history.remember, logging.DEBUG)
            residual = newton.reactions().reshape(residual.shape)
        on_interface = ~flow._only_in_shelf[: len(residual), None]
        return np.pad(residual * on_interface, [(0, 0), (0, 1)])

    def _owned(self, velocity: fem.Function) -> FloatArray:
        return columns(velocity)[: self._flow._space.nodes.owned]

    def _norm(self, values: FloatArray) -> float:
        return float(np.sqrt(self._flow._comm.allreduce(np.vdot(values, values))))
