"""The shallow-shelf equations on the part of a mesh that a coupled model gives them."""

from collections.abc import Callable

import numpy as np
import ufl

from cryofem.forms.elements import columns
from cryofem.meshes.columns import ColumnMeasures
from cryofem.models.land_ice.flow.common import History
from cryofem.models.land_ice.flow.viscous import (
    Equations,
    FirstOrder,
    Membrane,
    Term,
    Variables,
    ViscousFlow,
    friction,
)
from cryofem.solvers import Extent, Problem


class ShelfPart:
    """It shares the laws, the base and the iteration with the `whole` model.

    Unless a law or an extra term may vary with depth, the lowest layer stands in for all.
    """

    def __init__(
        self, whole: ViscousFlow, parts: tuple[object, ...], front_parts: tuple[object, ...]
    ) -> None:
        self._whole, self._parts = whole, parts
        balance = FirstOrder(whole.ice, Membrane(), (whole.space.nodes.degree, 0))
        self.velocity, history = balance.unknowns[0], History(balance.unknowns[0], whole.history)
        self.velocity.name = "shelf_velocity"
        terms: list[Term] = [friction, self._extra]
        self._equations = Equations(
            balance, whole.base, terms, history, self._measures, front_parts
        )

    def problem(self, extent: Callable[[], Extent]) -> Problem:
        fixed = np.zeros_like(columns(self.velocity)[:, 0], dtype=bool)
        return self._equations.problem([self.velocity], fixed, extent)

    def take_velocity(self) -> None:
        """The whole model's horizontal velocity, as its mean over the depth."""
        weights = self._whole.space.profile.weights
        columns(self.velocity)[:, 0] = weights @ columns(self._whole.velocity)[..., :-1]

    def _extra(self, at: Variables) -> list[ufl.Form]:
        terms = self._whole.extra_terms
        if terms is None:
            return []
        return [terms(ufl.as_vector([*at.u, 0]), ufl.as_vector([*at.v, 0]), at.measures)]

    def _measures(self, horizontal: int, vertical: int) -> ColumnMeasures:
        whole = self._whole
        if whole.extra_terms is None and not _may_vary_with_depth(whole.ice.some_viscosity()):
            return whole.mesh.measures(horizontal, 1, self._parts, lowest_for_all=True)
        return whole.mesh.measures(horizontal, vertical, self._parts)


def _may_vary_with_depth(expression: ufl.core.expr.Expr) -> bool:
    fields = ufl.algorithms.extract_coefficients(expression)
    positions = ufl.algorithms.extract_type(expression, ufl.classes.GeometricQuantity)
    return bool(positions) or any(getattr(f.function_space, "vertical_degree", 1) for f in fields)
