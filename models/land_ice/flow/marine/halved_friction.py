"""The friction of Cheng et al. (2020) in the cell that the line cuts."""

from cryofem.base import BoolArray
from cryofem.forms import contact
from cryofem.models.land_ice.flow.marine.line import Line, SubgridTerm
from cryofem.models.land_ice.flow.marine.step_function import StepFunction


class HalvedFriction(SubgridTerm):
    """Friction is halved where the base's geometry and its stress disagree about contact."""

    def __init__(self, line: Line) -> None:
        super().__init__(line)
        self._on_bed = StepFunction(line.ice.mesh, line.degree)
        line.share = contact.friction_step(self._on_bed.function, line.share)
        line.share_in_column = contact.friction_step(self._on_bed.function, line.share_in_column)

    def prepare(self, on_bed: BoolArray, /) -> None:
        self._on_bed.fill(on_bed)
