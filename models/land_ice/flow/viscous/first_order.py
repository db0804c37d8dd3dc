"""Equations for the horizontal velocity alone: Blatter-Pattyn, the shallow shelf, or a user's."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from cryofem.base import InputError
from cryofem.forms import blatter_pattyn, shallow_shelf
from cryofem.forms.elements import ColumnSpace
from cryofem.models.land_ice.flow.common import Ice
from cryofem.models.land_ice.flow.viscous.balance import Balance
from cryofem.models.land_ice.flow.viscous.terms import Variables


class Momentum:
    """The stresses in the ice, for a horizontal velocity. As it stands it is Blatter-Pattyn's.

    Subclass it, and give it to `StressBalance`, which adds gravity, friction and fronts.
    """

    def strain_rate(self, u: Expr) -> Expr:
        """The tensor in 1/yr whose magnitude the flow law sees. It must be linear in u."""
        return blatter_pattyn.strain_rate(u)

    def stress(self, u: Expr, v: Expr, viscosity: Expr) -> Expr:
        """The weak form's integrand over the volume, with the test function v: 2 η ε(u) : ε(v)."""
        return blatter_pattyn.stress_divergence(u, v, viscosity, self.strain_rate)


class Membrane(Momentum):
    """That of the shallow shelf."""

    def strain_rate(self, u: Expr) -> Expr:
        return shallow_shelf.strain_rate(u)

    def stress(self, u: Expr, v: Expr, viscosity: Expr) -> Expr:
        return shallow_shelf.stress_divergence(u, v, viscosity)


class FirstOrder(Balance):
    """With a vertical degree of 0, the ice slides as on the map."""

    def __init__(self, ice: Ice, momentum: Momentum, degrees: tuple[int, int]) -> None:
        if not isinstance(momentum, Momentum):
            raise InputError("momentum must be an instance of a subclass of cryofem.Momentum")
        if np.shape(degrees) != (2,):
            raise InputError(f"degrees must be a horizontal and a vertical one, not {degrees!r}")
        if not (isinstance(degrees[1], int | np.integer) and degrees[1] >= 0):
            raise InputError(f"the vertical degree must be a whole number, not {degrees[1]!r}")
        mesh, self._momentum = ice.mesh, momentum
        super().__init__(ice, ColumnSpace(mesh, *degrees, mesh.dimension))
        if degrees[1] == 0:
            self.bed_area = -ufl.FacetNormal(mesh.domain)[mesh.dimension]

    @property
    def varies_with_depth(self) -> bool:
        is_plain = type(self._momentum) is Membrane and self.space.vertical_degree == 0
        return not is_plain or self.ice.flow_law_varies_with_depth()

    def strain_rate(self, u: Expr) -> Expr:
        return self._momentum.strain_rate(u)

    def sliding_velocity(self, u: Expr) -> Expr:
        if self.space.vertical_degree == 0:
            return ufl.as_vector([*u, 0])
        return blatter_pattyn.sliding_velocity(u, self.ice.geometry)

    def stresses(self, at: Variables) -> list[ufl.Form]:
        return [self._momentum.stress(at.u, at.v, at.viscosity) * at.measures.volume]
