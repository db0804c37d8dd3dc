"""Algorithm 1 of van Dongen et al. (2018): Stokes and the shallow shelf take turns."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray, SolverError
from cryofem.forms.elements import columns
from cryofem.models.land_ice.flow.common import Carriage, Step
from cryofem.models.land_ice.flow.coupled.flow import CoupledFlow
from cryofem.models.land_ice.flow.viscous import ViscousFlow
from cryofem.models.land_ice.geometry import Body
from cryofem.solvers import Convergence, Extent, Newton, Problem

_log = logging.getLogger("cryofem")
_SLACK = 10  # times the solver's tolerance: by default the paper's ε_c and ε_P of 1e-4
_NUDGE = 1e-6


class TakingTurns(CoupledFlow):
    """The shelf takes the basal velocity of Stokes at the interface.

    Its residual there is the force that holds it to that velocity; Stokes bears the opposite,
    evenly over the depth. Unlike in the paper, the shelf goes first, and the force is relaxed by
    Aitken's method. The cap on the Stokes iterations does not hold on the way from rest.
    """

    def carry(self, step: Step, /) -> Carriage:
        return super().carry(replace(step, anticipate=False))

    def iterate(self, newton: Newton, log_level: int) -> Convergence:
        _ = self._shelf_newton  # so that compiling it is not timed as iterating
        return super().iterate(newton, log_level)

    def problem(self) -> Problem:
        """That of Stokes alone."""
        return replace(ViscousFlow.problem(self), extent=lambda: self._stokes_extent)

    @cached_property
    def _shelf_newton(self) -> Newton:
        return Newton(self._shelf.problem(lambda: self._shelf_extent), self.options)

    def _confine(self, body: Body) -> None:
        super()._confine(body)
        stokes, _, shelf, _ = self._extent.cells
        fixed = self.boundary.fixed.reshape(columns(self.velocity).shape)[..., :-1].any(axis=1)
        self._has_shelf = self.space.nodes.anywhere(self._only_in_shelf)
        self._stokes_extent = Extent([stokes] * 3)
        self._shelf_extent = Extent([shelf], held=fixed | ~self._only_in_shelf[:, None])

    def _converge(self, newton: Newton, log_level: int, *, is_moving: bool) -> Convergence:
        """Returns what Stokes took."""
        if self._contact.is_adrift:
            return self._by_newton(newton, log_level, is_moving=is_moving)
        options, velocities = self.options, (self.velocity, self._shelf.velocity)
        if is_moving:
            columns(self._shelf.velocity)[:, 0] += self._shelf_lag()
        force, total = self._shelf_force(is_moving=is_moving), Convergence(0, 0)
        tolerance, cap = _SLACK * options.tolerance, self._coupling.stokes_iterations
        relaxation, former = 1.0, None
        for turn in range(1, options.max_iterations + 1):
            before = [self._owned(u).copy() for u in velocities]
            newton.load = (self.space.profile.weights[:, None] * force[:, None]).ravel()
            self.history.remember()
            if not is_moving and turn == 1:
                total += self._leave_rest(newton)
            total += newton.solve(
                self.history.remember, logging.DEBUG, tolerance=tolerance, stop_after=cap
            )
            self._carry_shelf()
            update = self._shelf_force(is_moving=True) - force
            change = max(
                self._norm(self._owned(u) - old) / (self._norm(old) + 1e-6)
                for u, old in zip(velocities, before, strict=True)
            )
            _log.log(log_level, "  coupling %2d: change %.1e", turn, change)
            if change < tolerance:
                self._turns = turn
                return total
            if former is not None and (gap := self._norm(update - former)) > 0:
                product = self.comm.allreduce(np.vdot(former, former - update))
                relaxation = min(max(relaxation * product / gap**2, 0.05), 1.0)
            force, former = force + relaxation * update, update
        raise SolverError(
            f"Stokes and the shelf still differ after {options.max_iterations} turns (the last "
            f"changed the velocity by {change:.1e})"
        )

    def _shelf_lag(self) -> FloatArray:
        """The basal velocity of Stokes less the shelf's, in the columns of Stokes."""
        lag = columns(self.velocity)[:, 0, :-1] - columns(self._shelf.velocity)[:, 0]
        return np.asarray(lag * ~self._only_in_shelf[:, None])

    def _carry_shelf(self) -> None:
        """Give it the new inflow, and its linear response to that, from its last Jacobian.

        A new inflow alone would strain the first cell, whose stress is the force on Stokes. That
        force would then be wrong long after the velocity has converged.
        """
        velocity, lag = columns(self._shelf.velocity)[:, 0], self._shelf_lag()
        if not self._has_shelf:
            velocity += lag
            return
        newton = self._shelf_newton
        with self._timing_the_shelf():
            before = newton.reactions()
            velocity += _NUDGE * lag
            response = newton.solve_linear((before - newton.reactions()) / _NUDGE)
        velocity += (1 - _NUDGE) * lag
        newton.problem.set(newton.problem.get() + response)

    def _shelf_force(self, *, is_moving: bool) -> FloatArray:
        """Solve the shelf. The result has a row for each owned node, with a vertical component."""
        newton, tolerance = self._shelf_newton, _SLACK * self.options.tolerance
        residual = np.zeros((self.space.nodes.owned, self.mesh.dimension))
        if self._has_shelf:
            self.history.remember()
            with self._timing_the_shelf():
                if not is_moving:
                    self._cold_step(newton)
                newton.solve(self.history.remember, logging.DEBUG, tolerance=tolerance)
            residual = newton.reactions().reshape(residual.shape)
        on_interface = ~self._only_in_shelf[: len(residual), None]
        return np.pad(residual * on_interface, [(0, 0), (0, 1)])

    @contextmanager
    def _timing_the_shelf(self) -> Iterator[None]:
        """Its part of the linear solves."""
        seconds = self.ice.seconds
        before = seconds["linear solve"]
        yield
        seconds["linear solve of the shelf"] += seconds["linear solve"] - before

    def _owned(self, velocity: fem.Function) -> FloatArray:
        return columns(velocity)[: self.space.nodes.owned]

    def _norm(self, values: FloatArray) -> float:
        return float(np.sqrt(self.comm.allreduce(np.vdot(values, values))))
