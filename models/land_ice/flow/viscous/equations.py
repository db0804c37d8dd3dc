"""A balance, a base and further terms, summed to one nonlinear problem."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from cryofem.base import BoolArray
from cryofem.forms import momentum
from cryofem.models.land_ice.flow.common import History, LawArgument, invert
from cryofem.models.land_ice.flow.viscous.balance import Balance
from cryofem.models.land_ice.flow.viscous.bases import Base
from cryofem.models.land_ice.flow.viscous.terms import Response, Term, Variables, fronts, gravity
from cryofem.solvers import Extent, Problem

LEAST_STRAIN_RATE = 1e-7  # 1/yr
LEAST_SPEED = 1e-4  # m/yr


class Equations:
    """Every balance has its stresses, gravity and the pressure on its fronts, beside `terms`.

    Args:
        parts: Those of the mesh that they are confined to.
        front_parts: For each facet of a cell, the part of the mesh in which it is a front.
    """

    def __init__(
        self,
        balance: Balance,
        base: Base,
        terms: Sequence[Term],
        history: History,
        parts: tuple[object, ...],
        front_parts: tuple[object, ...],
    ) -> None:
        self.balance, self._base, self._front_parts = balance, base, front_parts
        self._terms = [balance.stresses, gravity, fronts, *terms]
        ice, space = balance.ice, balance.space
        self.degrees = 2 * space.nodes.degree, 2 * ice.vertical_points(space) - 1
        self.measures = self._all_layers = ice.mesh.measures(*self.degrees, parts)
        if not balance.varies_with_depth:
            self.measures = ice.mesh.measures(self.degrees[0], 1, parts, lowest_for_all=True)
        geometry = ice.geometry
        basal_stress = momentum.driving_stress(geometry, ice.constants)
        stress = basal_stress * ufl.sqrt((geometry.depth / geometry.thickness) ** 2 + 0.1)
        self._rate = LawArgument(
            lambda u: balance.strain_rate(u) / np.sqrt(2),
            history,
            LEAST_STRAIN_RATE,
            invert(ice.stress_at_rate, stress, 1e-3, 1e3),
        )
        self._speed = LawArgument(
            balance.sliding_velocity,
            history,
            LEAST_SPEED,
            invert(ice.basal_stress, basal_stress, 10.0, 1e3),
        )
        self._response = balance.response(self.rate, self._speed.exact, base.share)

    @property
    def rate(self) -> Expr:
        """The effective strain rate of the velocity."""
        return self._rate.exact

    def exact(self, unknowns: Sequence[Expr] | None = None) -> Variables:
        return self._variables(unknowns or self.balance.unknowns, self._response, self._speed.exact)

    @cached_property
    def solve_columns(self) -> Callable[[], None]:
        return self.balance.eliminator(
            self.rate, self._speed.exact, self._base.share, self.measures
        )

    @property
    def deviatoric_stress(self) -> Expr:
        at = self.exact()
        return 2 * at.viscosity * self.balance.strain_rate(at.u)

    def problem(
        self, unknowns: Sequence[Expr], fixed: BoolArray, extent: Callable[[], Extent]
    ) -> Problem:
        """`unknowns` are the balance's, and then any of the base's."""
        exact = self.exact(unknowns)
        response = self.balance.response(self._rate.damped, self._speed.damped, self._base.share)
        damped = self._residuals(self._variables(unknowns, response, self._speed.damped))
        return Problem(
            unknowns=unknowns,
            residuals=self._residuals(exact),
            jacobian=[[ufl.derivative(form, x) for x in self.balance.unknowns] for form in damped],
            fixed=fixed,
            walls=self._base.boundary.walls,
            schur=self.balance.schur(exact),
            extent=extent,
            eliminate=self.solve_columns,
            seconds=self.balance.ice.seconds,
        )

    def _variables(self, unknowns: Sequence[Expr], response: Response, speed: Expr) -> Variables:
        balance = self.balance
        return Variables(
            ice=balance.ice,
            unknowns=unknowns,
            tests=[ufl.TestFunction(unknown.function_space) for unknown in unknowns],
            response=response,
            speed=speed,
            sliding=balance.sliding_velocity,
            slope=self._base.slope,
            measures=self.measures,
            all_layers=self._all_layers,
            fronts=self.measures.fronts(self._front_parts),
        )

    def _residuals(self, at: Variables) -> list[ufl.Form]:
        forms = [ufl.Form([]) for _ in at.unknowns]
        for term in self._terms:
            for row, form in enumerate(term(at)):
                forms[row] += form
        return forms
