"""The grounding line within its cell, and what a subgrid term may change about it."""

from collections.abc import Callable, Sequence

from ufl.core.expr import Expr

from cryofem.base import BoolArray, FloatArray
from cryofem.models.land_ice.flow.marine.step_function import SHARP, StepFunction
from cryofem.models.land_ice.flow.viscous import Balance, Term
from cryofem.models.land_ice.geometry import Flotation


class Line:
    """With no term, friction ends sharply at the zero of the linear footing.

    Attributes:
        grounded: The step function of that footing.
        levels: For each cell, the values of the footing at which it steps.
        share: That of the base on which friction acts; `share_in_column` is for volume integrals.
        slope: Of the surface, as gravity acts on it.
        forces: Further terms of the momentum balance.
        rates: Those of the fields that follow the footing, which `differentiate` fills.
    """

    def __init__(
        self,
        balance: Balance,
        flotation: Flotation,
        grounded: StepFunction,
        terms: Sequence[Callable[["Line"], "SubgridTerm"]],
    ) -> None:
        self.ice, self.flotation, self.grounded = balance.ice, flotation, grounded
        self.degree = 2 * balance.space.nodes.degree
        self.levels: FloatArray = SHARP
        self.share: Expr = grounded.factor
        self.share_in_column: Expr = grounded.projection
        self.slope: Expr = self.ice.geometry.surface_slope
        self.forces: list[Term] = []
        self.rates = list(grounded.rates)
        self._terms = [create(self) for create in terms]

    def prepare(self, on_bed: BoolArray) -> None:
        """Told the cells whose corners all touch the bed, before the mesh is floated."""
        self.grounded.fill(on_bed)
        for term in self._terms:
            term.prepare(on_bed)

    def place(self, thickness: FloatArray) -> None:
        footing = self.flotation.footing(thickness)
        self.grounded.place(footing, self.levels)
        for term in self._terms:
            term.place(footing)

    def differentiate(self, rate: FloatArray) -> None:
        """For this rate of the footing that was last placed, at the vertices."""
        self.grounded.differentiate(rate)
        for term in self._terms:
            term.differentiate(rate)


class LineAtVertices(Line):
    """Friction stays on the cells whose corners all touched the bed at the start."""

    def place(self, _thickness: FloatArray) -> None:
        pass

    def differentiate(self, _rate: FloatArray) -> None:
        pass


class SubgridTerm:
    """It changes the `Line` that it is made with."""

    def __init__(self, line: Line) -> None:
        self._line = line

    def prepare(self, _on_bed: BoolArray, /) -> None:
        """Decide what stays as it is during a solve."""

    def place(self, _footing: FloatArray, /) -> None:
        """Follow the line, in every iteration."""

    def differentiate(self, _rate: FloatArray, /) -> None:
        """Fill any `rates` that it has added to the line's."""
