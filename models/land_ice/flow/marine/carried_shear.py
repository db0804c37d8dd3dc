"""A pair of forces that carries the shear of friction seaward of the line."""

import numpy as np
import ufl

from cryofem.base import BoolArray, FloatArray
from cryofem.forms import contact
from cryofem.models.land_ice.flow.marine.fading_friction import SPREAD, Taper
from cryofem.models.land_ice.flow.marine.line import Line, SubgridTerm
from cryofem.models.land_ice.flow.marine.step_function import StepFunction
from cryofem.models.land_ice.flow.viscous import Variables


class CarriedShear(SubgridTerm):
    """The shear is carried three cells beyond friction's fade, and fades over three more.

    It stands for a layer in ice that the mesh nearly resolves. Elsewhere it would soften thin ice
    without bound, so its reach shrinks to nothing in cells of 10 to 20 thicknesses, and in those
    across which the thickness changes by 40 to 80 %.
    """

    def __init__(self, line: Line) -> None:
        super().__init__(line)
        self._sheared = StepFunction(line.ice.mesh, line.degree)
        self._sheared.is_held = True  # since only its projection is used
        if line.ice.friction is not None:
            line.forces.append(self._forces)
            line.rates += self._sheared.rates

    def prepare(self, _on_bed: BoolArray, /) -> None:
        mesh = self._line.ice.mesh
        taper = Taper(mesh)
        reach = -taper.fade[:, None] / 2 - np.outer(taper.over_a_cell, 3 + 3 * SPREAD[::-1])
        change = taper.over_a_cell / np.maximum(taper.thickness, mesh.minimum_thickness)
        coarseness = np.maximum(change / (10 * taper.slope + 1e-300), change / 0.4)
        self._levels = reach + np.clip(coarseness - 1, 0, 1)[:, None] * (self._line.levels - reach)

    def place(self, footing: FloatArray, /) -> None:
        if self._line.ice.friction is not None:
            self._sheared.place(footing, self._levels)

    def differentiate(self, rate: FloatArray, /) -> None:
        self._sheared.differentiate(rate)

    def _forces(self, at: Variables) -> list[ufl.Form]:
        ice, speed = at.ice, at.speed
        # No more than the stress under which shear alone would give this speed.
        limit = ice.stress_at_rate(2.5 * speed / ice.geometry.thickness)
        traction = ufl.min_value(ice.basal_stress(speed), limit) / speed * at.sliding(at.u)
        beyond = self._sheared.projection - self._line.share_in_column
        return [contact.carried_shear(beyond * traction, at.v, ice.geometry) * at.measures.volume]
