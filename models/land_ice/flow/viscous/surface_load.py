"""Longer steps for Stokes: its surface bears the load of the ice that the step will bring."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import FloatArray
from cryofem.forms import stokes
from cryofem.forms.elements import ColumnSpace
from cryofem.forms.laws import constant, specific_weight
from cryofem.models.land_ice.flow.common import MassFlux, Step
from cryofem.models.land_ice.flow.viscous.flow import Stepping, ViscousFlow
from cryofem.models.land_ice.flow.viscous.terms import Term, Variables


class SurfaceLoad(Stepping):
    """The free-surface stabilisation, FSSA."""

    def __init__(self, space: ColumnSpace) -> None:
        self._former_velocity = fem.Function(space)
        self._former_rise = fem.Function(ColumnSpace(space.extruded, 1, 0))
        self._load = constant(0.0, self._former_velocity)

    @property
    def terms(self) -> Sequence[Term]:
        return [self._term]

    def start(self, flow: ViscousFlow, step: Step, /) -> None:
        if not step.anticipate:
            super().start(flow, step)
            return
        if not flow.is_moving:
            flow.solve()
        flow.follow_cover()
        rise = self._rise(flow, step, flow.mass_flux())
        self._former_rise.x.array[:] = np.maximum(rise, -flow.mesh.thickness / step.length)
        self._former_velocity.x.array[:] = flow.velocity.x.array
        self._load.value = specific_weight(flow.ice.constants) * step.length
        try:
            flow.solve()
        finally:
            self._load.value = 0.0

    def anticipated_thickness(
        self, flow: ViscousFlow, step: Step, flux: MassFlux, /
    ) -> FloatArray | None:
        if not step.anticipate:
            return None
        return np.maximum(flow.mesh.thickness + step.length * self._rise(flow, step, flux), 0)

    def _rise(self, flow: ViscousFlow, step: Step, flux: MassFlux) -> FloatArray:
        loss = step.loss(flux, flow.mesh.thickness)
        return step.gain - flow.mesh.nodes(1).distribution.with_ghosts(loss)

    def _term(self, at: Variables) -> list[ufl.Form]:
        change, rise = at.u - self._former_velocity, self._former_rise
        load = stokes.surface_stabilisation(change, at.v, rise, self._load, at.ice.geometry)
        return [load * at.measures.surface]
