"""What users know of every flow model, and a model with equations of their own."""

import logging

import ufl
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from cryofem.base import FloatArray, Front, InputError, behind
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw
from cryofem.meshes.columns import ExtrudedMesh, MapValues
from cryofem.models.land_ice.flow.common import Flow, Ice, Sides
from cryofem.models.land_ice.flow.marine import Floating, Implicit
from cryofem.models.land_ice.flow.viscous import (
    ExtraTerms,
    FirstOrder,
    Grounded,
    Momentum,
    Stepping,
    ViscousFlow,
)
from cryofem.solvers import Convergence, SolverOptions


class FlowModel(Front[Flow]):
    """The interface of the ice-flow models.

    Attributes:
        velocity: In m/yr. Models other than Stokes hold only its horizontal components, and `Diva`
            their mean over the depth.
    """

    def solve(self) -> Convergence:
        """Find the velocity for the mesh's present shape. Raises SolverError if that fails."""
        self._inner.settle()
        return self._inner.solve(logging.INFO)

    @property
    def strain_heating(self) -> Expr:
        """τ : ε in Pa/yr, which is J m⁻³ yr⁻¹, as UFL."""
        return self._inner.strain_heating

    @property
    def basal_traction(self) -> Expr:
        """The shear stress of the ice on its bed in Pa, as a UFL vector for the bed's measure."""
        return self._inner.basal_traction

    @property
    def max_surface_speed(self) -> float:
        """The greatest horizontal speed at a surface node with ice, in m/yr."""
        return self._inner.max_surface_speed

    def surface_velocity(self, points: ArrayLike) -> FloatArray:
        """(u, w) or (u, v, w) in m/yr at map points, a row for each, on every rank."""
        flow = self._inner
        positions = flow.mesh.map_points(points)
        return flow.space.nodes.evaluate(flow.full_velocity()[:, -1], positions)

    def _ice(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None,
        friction: FrictionLaw | None,
        constants: Constants | None,
    ) -> Ice:
        self.mesh = mesh
        return Ice(type(self).__name__, behind(mesh), flow_law, friction, constants)

    def _open(self, flow: Flow) -> None:
        self._inner, self.velocity = flow, flow.velocity
        flow.heating = lambda: self.strain_heating
        flow.read_laws()


class StressBalance(FlowModel):
    """A flow model with equations of your own, for the horizontal velocity.

    Args:
        degrees: Of the velocity, horizontally (1 or 2) and vertically. With a vertical degree of
            0, the velocity does not change with depth.
        floating: Whether thin ice floats, as in `ShallowShelf`.

    The other arguments are those of `Stokes`.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        momentum: Momentum,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        degrees: tuple[int, int] = (2, 2),
        floating: bool = False,
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        balance = FirstOrder(self._ice(mesh, flow_law, friction, constants), momentum, degrees)
        if degrees[1] == 0 and friction is None and not floating:
            raise InputError("with a vertical degree of 0, grounded ice needs a friction law")
        if floating:
            base = Floating(balance, frozen, sides, subgrid=True)
            flow = ViscousFlow(balance, base, Implicit(balance, base), extra_terms, solver)
        else:
            flow = ViscousFlow(
                balance, Grounded(balance, frozen, sides), Stepping(), extra_terms, solver
            )
        u, v = flow.velocity, ufl.TestFunction(flow.space)
        flow.add_law("momentum", momentum, lambda: momentum.stress(u, v, 1.0))
        self._open(flow)
