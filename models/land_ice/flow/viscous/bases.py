"""A treatment of the ice's base, and the simplest: frozen to the bed, or sliding on it."""

from collections.abc import Callable

from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import BoolArray
from cryofem.meshes.columns import MapValues
from cryofem.models.core import Stored
from cryofem.models.land_ice.flow.common import Boundary, Sides, aground
from cryofem.models.land_ice.flow.viscous.balance import Balance
from cryofem.models.land_ice.flow.viscous.terms import Term, friction
from cryofem.models.land_ice.geometry import CliffSurvey, Survey
from cryofem.solvers import Convergence, Shape


class Base:
    """Where the base lies, and the forces on it.

    Attributes:
        unknowns: Fields at the vertices that place the base, and are solved for.
        share: That of the base on which friction acts.
        slope: Of the surface, as gravity acts on it.
    """

    def __init__(self, balance: Balance, boundary: Boundary, survey: Survey) -> None:
        self.ice, self.boundary, self.survey = balance.ice, boundary, survey
        self.unknowns: list[fem.Function] = []
        self.terms: list[Term] = [friction]
        self.share: Expr | float = 1.0
        self.slope: Expr = self.ice.geometry.surface_slope

    def prepare(self) -> None:
        """Decide what stays as it is during a solve."""

    def bear_on(self, _cells: BoolArray, /) -> None:
        """Told the local cells in which its terms act."""

    def require_held(self) -> None:
        """Refuse ice that its own forces would not hold."""

    def leave_rest(
        self, linear: Callable[[], Convergence], _newton: Callable[[float], Convergence], /
    ) -> Convergence:
        """The first iterations: a `linear` solve, and perhaps Newton's method to a tolerance."""
        return linear()

    def shape(self) -> Shape | None:
        """What ties the `unknowns` to the geometry."""
        return None

    def stored(self) -> dict[str, Stored]:
        return {}


class Grounded(Base):
    def __init__(self, balance: Balance, frozen: MapValues | None, sides: Sides) -> None:
        super().__init__(balance, *aground(balance.ice, balance.space, frozen, sides, CliffSurvey))
        if self.ice.friction is not None:
            self.terms.append(balance.on_a_hard_bed)
