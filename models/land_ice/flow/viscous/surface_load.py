"""Longer steps for Stokes: its surface bears the load of the ice that the step will bring."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import FloatArray
from cryofem.forms import stokes
from cryofem.forms.elements import ColumnSpace
from cryofem.forms.laws import constant, specific_weight
from cryofem.models.land_ice.flow.common import Carriage, MassFlux, Step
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

    def carry(self, flow: ViscousFlow, step: Step, /) -> Carriage:
        if not step.anticipate:
            return super().carry(flow, step)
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
        flux = flow.mass_flux()
        assumed = flow.mesh.thickness + step.length * self._rise(flow, step, flux)
        return Carriage(flux, assumed=np.maximum(assumed, 0))

    def _rise(self, flow: ViscousFlow, step: Step, flux: MassFlux) -> FloatArray:
        thickness = flow.mesh.thickness
        loss = step.losses.by_flux(flux, thickness) + step.losses.by_terms(thickness)
        return step.gain - flow.mesh.nodes(1).distribution.with_ghosts(loss)

    def _term(self, at: Variables) -> list[ufl.Form]:
        change, rise = at.u - self._former_velocity, self._former_rise
        load = stokes.surface_stabilisation(change, at.v, rise, self._load, at.ice.geometry)
        return [load * at.measures.surface]
