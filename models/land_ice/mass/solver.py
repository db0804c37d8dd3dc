"""One step of the thickness's equation, with H ≥ 0 as a bound (Bueler 2016)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.models.land_ice.flow.common import Flow, Losses, MassFlux
from cryofem.models.land_ice.mass.equation import Balance, Given, TunedEquation
from cryofem.models.land_ice.mass.reference import ReferenceEquation
from cryofem.models.land_ice.mass.terms import ThicknessTerms
from cryofem.solvers import BoundedNewton

_TOLERANCE = 1e-7  # m


@dataclass(frozen=True)
class ThicknessStep:
    """The new thickness with its ghosts, and what else the step did at owned vertices, in m.

    Attributes:
        unmet: Ablation that found no ice.
        outflow: Ice that left through the sides.
        removed: Ice that arrived at a vertex held empty.
        taken: Ice that the added terms took.
    """

    thickness: FloatArray
    unmet: FloatArray
    outflow: FloatArray
    removed: FloatArray
    taken: FloatArray


class ThicknessSolver(Losses):
    def __init__(self, flow: Flow, terms: ThicknessTerms | None) -> None:
        self._equation = (ReferenceEquation if flow.options.reference else TunedEquation)(flow)
        self._terms, self._newton = terms, BoundedNewton(self._equation.graph)
        self._mesh = flow.mesh
        if terms is not None:
            terms.prepare()

    def by_flux(self, flux: MassFlux, thickness: FloatArray) -> FloatArray:
        return self._equation.spreading(flux, thickness)

    def by_terms(self, thickness: FloatArray) -> FloatArray | float:
        return 0.0 if self._terms is None else self._terms.loss(thickness)

    def derivatives(
        self, flux: MassFlux, thickness: FloatArray
    ) -> tuple[FloatArray, FloatArray | float]:
        graph, nothing = self._equation.graph, np.zeros(self._equation.graph.rows.owned)
        given = Given(flux, self._mesh.bed, nothing, nothing, 1.0)
        by_flux = self._equation.balance(given)(thickness).jacobian()
        by_flux[graph.diagonal] -= 1
        return by_flux, 0.0 if self._terms is None else self._terms.derivative()

    def step(self, given: Given, guess: FloatArray, held: BoolArray) -> ThicknessStep:
        """`guess` and `held`, where no ice may stay, are for the owned vertices."""
        at, terms, step = self._equation.balance(given), self._terms, given.step
        last: list[tuple[Balance, FloatArray]] = []

        def equations(thickness: FloatArray) -> tuple[FloatArray, Callable[[], FloatArray]]:
            balance = at(thickness)
            residual = thickness[: len(held)] - balance.remaining
            taken = np.zeros(len(held)) if terms is None else step * terms.loss(thickness)
            last[:] = [(balance, taken)]
            if terms is None:
                return residual, balance.jacobian
            return residual + taken, lambda: balance.jacobian() + step * terms.derivative()

        self._newton.solve(equations, guess, held, _TOLERANCE)

        # The converged fluxes, applied once more, conserve mass to round-off. Only ablation and
        # the terms may explain a deficit, so any ice that the bound made would show in the budget.
        ((balance, taken),) = last
        remaining = np.maximum(balance.remaining - taken, 0)
        deficit = remaining - (balance.remaining - taken)
        not_taken = np.minimum(deficit, np.maximum(taken, 0))
        return ThicknessStep(
            thickness=self._equation.graph.rows.with_ghosts(np.where(held, 0, remaining)),
            unmet=np.minimum(deficit - not_taken, step * np.maximum(-given.gain, 0)),
            outflow=balance.outflow(),
            removed=np.where(held, remaining, 0),
            taken=taken - not_taken,
        )
