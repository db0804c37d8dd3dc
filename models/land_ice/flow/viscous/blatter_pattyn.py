"""The Blatter-Pattyn model."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from cryofem.base import InputError
from cryofem.forms import blatter_pattyn
from cryofem.forms.elements import ColumnSpace
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw
from cryofem.meshes.columns import ExtrudedMesh, MapValues
from cryofem.models.land_ice.flow.common import Sides
from cryofem.models.land_ice.flow.viscous.viscous_flow import ExtraTerms, ViscousFlow
from cryofem.solvers import SolverOptions


class BlatterPattyn(ViscousFlow):
    """The first-order approximation to Stokes, for the horizontal velocity.

    Args:
        degrees: Of the velocity, horizontally (1 or 2) and vertically (1 or more).

    The other arguments are those of `Stokes`.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        degrees: tuple[int, int] = (2, 2),
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        if np.shape(degrees) != (2,):
            raise InputError(f"degrees must be a horizontal and a vertical one, not {degrees!r}")
        if degrees[1] < 1:
            raise InputError(f"the vertical degree must be at least 1, not {degrees[1]}")
        space = ColumnSpace(mesh, *degrees, mesh._dimension)
        super().__init__(space, flow_law, friction, frozen, sides, constants, extra_terms, solver)

    def _strain_rate(self, u: Expr) -> Expr:
        return blatter_pattyn.strain_rate(u)

    def _sliding_velocity(self, u: Expr) -> Expr:
        return blatter_pattyn.sliding_velocity(u, self._geometry)

    def _weak_form(self, viscosity: Expr) -> list[ufl.Form]:
        v = ufl.TestFunction(self._space)
        return [
            blatter_pattyn.stress_divergence(self.velocity, v, viscosity) * self._measures.volume
        ]
