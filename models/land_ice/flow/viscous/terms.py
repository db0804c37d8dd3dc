"""The terms of a momentum balance. Each gives forms for the first few unknowns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.forms import momentum
from cryofem.meshes.columns import ColumnMeasures, Measures
from cryofem.models.land_ice.flow.common import Ice


@dataclass(frozen=True)
class Response:
    """What the laws give.

    Attributes:
        drag: The size of the friction on the bed's measure in Pa; None if there is none.
        basal_speed: That at which the friction acts.
        surface_speed: If it is not that of the velocity at the surface.
    """

    viscosity: Expr
    drag: Expr | None
    basal_speed: Expr
    surface_speed: Expr | None = None


@dataclass(frozen=True)
class Variables:
    """What the terms are written in.

    Attributes:
        unknowns, tests: The velocity and its test function come first.
        speed: That of the sliding, as the friction law sees it.
        sliding: Gives the velocity along the bed.
        slope: Of the surface, as gravity acts on it.
        measures: For the package's terms. The lowest layer may stand for all.
        all_layers: Those in which none does.
        fronts: The measure over the ice's fronts.
    """

    ice: Ice
    unknowns: Sequence[fem.Function]
    tests: Sequence[ufl.Argument]
    response: Response
    speed: Expr
    sliding: Callable[[Expr], Expr]
    slope: Expr
    measures: ColumnMeasures
    all_layers: ColumnMeasures
    fronts: object

    @property
    def u(self) -> fem.Function:
        return self.unknowns[0]

    @property
    def v(self) -> ufl.Argument:
        return self.tests[0]

    @property
    def viscosity(self) -> Expr:
        return self.response.viscosity

    @property
    def traction(self) -> Expr:
        """That of friction on the bed, in Pa."""
        return self.response.drag / self.speed * self.sliding(self.u)


type Term = Callable[[Variables], Sequence[ufl.Form]]
type ExtraTerms = Callable[[Expr, Expr, Measures], ufl.Form]


def gravity(at: Variables) -> list[ufl.Form]:
    force = momentum.driving_force(at.v, at.slope, at.ice.geometry, at.ice.constants)
    return [force * at.measures.volume]


def fronts(at: Variables) -> list[ufl.Form]:
    return [momentum.front_pressure(at.v, at.ice.geometry, at.ice.constants) * at.fronts]


def friction(at: Variables) -> list[ufl.Form]:
    if at.response.drag is None:
        return []
    return [ufl.dot(at.traction, at.sliding(at.v)) * at.measures.bed]


def given(terms: ExtraTerms | None) -> list[Term]:
    """A user's."""
    return [] if terms is None else [lambda at: [terms(at.u, at.v, at.all_layers)]]
