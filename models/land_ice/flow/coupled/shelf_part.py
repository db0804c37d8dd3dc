"""The depth-integrated equations on the part of a mesh that a coupled model gives them."""

from collections.abc import Callable

import numpy as np
import ufl

from cryofem.base import BoolArray, FloatArray
from cryofem.forms.elements import columns
from cryofem.meshes.columns import MapValues
from cryofem.models.land_ice.flow.common import History
from cryofem.models.land_ice.flow.diva import DepthIntegrated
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
    """The shallow shelf. It shares the laws, the base and the iteration with the `whole` model."""

    def __init__(
        self,
        whole: ViscousFlow,
        parts: tuple[object, ...],
        front_parts: tuple[object, ...],
        frozen: MapValues | None,
    ) -> None:
        self._whole, balance = whole, self._balance(whole, frozen)
        self.velocity, history = balance.unknowns[0], History(balance.unknowns[0], whole.history)
        self.velocity.name = "shelf_velocity"
        terms: list[Term] = [friction, self._extra]
        self._equations = Equations(balance, whole.base, terms, history, parts, front_parts)

    @staticmethod
    def fixed(by_level: BoolArray) -> BoolArray:
        """Its prescribed components, from those of the whole model at each level."""
        return np.asarray(by_level.any(axis=1))

    def problem(self, extent: Callable[[], Extent]) -> Problem:
        fixed = np.zeros_like(columns(self.velocity)[:, 0], dtype=bool)
        return self._equations.problem([self.velocity], fixed, extent)

    def take_velocity(self) -> None:
        """The whole model's horizontal velocity, as its mean over the depth."""
        weights = self._whole.space.profile.weights
        columns(self.velocity)[:, 0] = weights @ columns(self._whole.velocity)[..., :-1]

    def profiles(self) -> FloatArray | None:
        """The ratio to that mean at the whole model's nodes and levels, if it is not 1."""
        return None

    def _balance(self, whole: ViscousFlow, _frozen: MapValues | None, /) -> FirstOrder:
        return FirstOrder(whole.ice, Membrane(), (whole.space.nodes.degree, 0))

    def _extra(self, at: Variables) -> list[ufl.Form]:
        terms = self._whole.extra_terms
        if terms is None:
            return []
        return [terms(ufl.as_vector([*at.u, 0]), ufl.as_vector([*at.v, 0]), at.all_layers)]


class DivaPart(ShelfPart):
    """DIVA, which is the shallow shelf where the ice floats."""

    @staticmethod
    def fixed(by_level: BoolArray) -> BoolArray:
        """Ice shears over a frozen bed, so only the sides hold it."""
        return by_level[:, -1].copy()

    def profiles(self) -> FloatArray:
        space = self._whole.space
        self._equations.solve_columns()
        profiles = self._columns.profiles(space.sigma)
        return np.asarray(profiles / (profiles @ space.profile.weights)[:, None])

    def _balance(self, whole: ViscousFlow, frozen: MapValues | None, /) -> FirstOrder:
        self._columns = DepthIntegrated(whole.ice, whole.space.nodes.degree, frozen)
        return self._columns
