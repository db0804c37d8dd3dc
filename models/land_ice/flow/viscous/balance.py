"""The equations inside the ice: its unknowns, and the stresses that they give."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.forms.elements import ColumnSpace
from cryofem.meshes.columns import ColumnMeasures
from cryofem.models.land_ice.flow.common import Ice
from cryofem.models.land_ice.flow.viscous.terms import Response, Variables


class Balance(ABC):
    """It knows nothing of the base, the sides or time.

    Attributes:
        bed_area: The area on which friction acts, for a unit of the bed's.
        can_freeze: Whether it holds the base of frozen ice by itself, with no fixed velocity.
    """

    bed_area: Expr | float = 1.0
    can_freeze = False

    def __init__(self, ice: Ice, space: ColumnSpace) -> None:
        self.ice, self.space = ice, space
        self.unknowns = [fem.Function(space, name="velocity")]

    @abstractmethod
    def strain_rate(self, u: Expr) -> Expr: ...

    @abstractmethod
    def sliding_velocity(self, u: Expr) -> Expr: ...

    @abstractmethod
    def stresses(self, at: Variables) -> list[ufl.Form]:
        """The term for each of its unknowns."""

    @property
    def varies_with_depth(self) -> bool:
        """Whether its integrands may."""
        return True

    def response(self, rate: Expr, speed: Expr, share: Expr | float) -> Response:
        """To an effective strain rate and a speed, with friction on this share of the base."""
        ice = self.ice
        drag = None if ice.friction is None else share * self.bed_area * ice.basal_stress(speed)
        return Response(ice.flow_law.viscosity(rate), drag, speed)

    def eliminator(
        self, _rate: Expr, _speed: Expr, _share: Expr | float, _measures: ColumnMeasures, /
    ) -> Callable[[], None]:
        """What solves for any unknowns of its own at the points, before a `response` is used."""
        return lambda: None

    def on_a_hard_bed(self, _at: Variables, /) -> list[ufl.Form]:
        """The term that keeps sliding ice from entering or leaving the bed, if it needs one."""
        return []

    def schur(self, _at: Variables, /) -> ufl.Form | None:
        return None

    def excess_pressure(self, deviatoric_stress: Expr, /) -> Expr:
        """p − ρ g (s − z) in Pa, which is τ_zz where the vertical stress is hydrostatic."""
        return deviatoric_stress[self.ice.mesh.dimension, self.ice.mesh.dimension]

    def pressure(self) -> FloatArray | None:
        """In Pa at the velocity's nodes and levels, if it is solved for."""
        return None
