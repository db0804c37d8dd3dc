"""A base that lifts off where the sea's pressure exceeds the normal stress of Stokes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import ufl

from cryofem.base import BoolArray, FloatArray
from cryofem.forms import contact, nitsche_penalty
from cryofem.forms.laws import constant, require_positive, specific_weight
from cryofem.meshes.columns import MapValues
from cryofem.models.core import Stored
from cryofem.models.land_ice.flow.common import Ice, Sides, Step
from cryofem.models.land_ice.flow.marine.floating import Floating
from cryofem.models.land_ice.flow.marine.schemes import Scheme, Subgrid, stokes_scheme
from cryofem.models.land_ice.flow.marine.step_function import StepFunction
from cryofem.models.land_ice.flow.viscous import FullStokes, Variables
from cryofem.models.land_ice.geometry import Contact, Sea
from cryofem.solvers import Convergence, HeadUnknown, Shape

_SPRING_TIME = 1.0  # yr, for a solve outside a step
_ROUGH_TOLERANCE = 1e-3


class InContact(Floating):
    """Nitsche's method holds the grounded part on the bed (Cheng et al. 2020).

    Attributes:
        floats_freely: The vertices whose base the ice's weight places, and not its stresses.
        held: The part of the base on which Nitsche's terms act.
        holds_line: Whether the line stays where it is during the iterations.
        moves_mesh: Whether the mesh follows the head, as it does in a step.
    """

    def __init__(
        self,
        balance: FullStokes,
        frozen: MapValues | None,
        sides: Sides,
        *,
        subgrid: Subgrid,
        nitsche: float,
    ) -> None:
        require_positive(nitsche=nitsche)
        super().__init__(balance, frozen, sides, subgrid=subgrid)
        mesh, space = self._mesh, balance.space
        self._penalty = nitsche * nitsche_penalty(space.vertical_degree)
        self._on_bed = StepFunction(mesh, 2 * space.nodes.degree)
        self.held = contact.nitsche_step(self._on_bed.function, self.grounded.function)
        self.holds_line = self.moves_mesh = False
        self._spring_time, self._melt = _SPRING_TIME, np.zeros_like(mesh.thickness)
        self.unknowns.append(self.contact.head)
        self.terms.append(self._pressure_and_contact)
        ratio = self.contact.draught_ratio
        self.head = HeadUnknown(specific_weight(self.ice.constants) / ratio, ratio, self._by_head)

    def bear_on(self, cells: BoolArray, /) -> None:
        vertices = self._mesh.nodes(1)
        self.floats_freely = ~vertices.in_cells(cells)
        self._base_areas = vertices.areas_of(cells)

    def prepare(self) -> None:
        mesh = self._mesh
        if self.contact.placement != mesh.placement:
            self.contact.settle(mesh.thickness)
        self._on_bed.fill(self.contact.on_bed(mesh.thickness))
        super().prepare()

    def leave_rest(
        self, linear: Callable[[], Convergence], newton: Callable[[float], Convergence], /
    ) -> Convergence:
        """The stresses of the first iterations are too rough to place the line by."""
        self.holds_line = True
        try:
            return linear() + newton(_ROUGH_TOLERANCE)
        finally:
            self.holds_line = False

    @contextmanager
    def during(self, step: Step, /) -> Iterator[None]:
        self._spring_time, self._melt[:] = step.length, step.melt
        try:
            yield
        finally:
            self._spring_time = _SPRING_TIME
        self.contact.gap[:] = np.maximum(self.contact.clearance, 0)

    def move_to(self, thickness: FloatArray) -> list[FloatArray]:
        self.moves_mesh = True
        return super().move_to(thickness)

    def end_of_step(self, thickness: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        contact, free = self.contact, self.floats_freely
        contact.head.x.array[free] = -contact.draught_ratio * contact.excess(thickness)[free]
        gap, vertices = np.maximum(contact.clearance, 0), self._mesh.nodes(1)
        rise = (gap - contact.gap) / self._spring_time - self._melt
        return self._mesh.bed + gap, [(self._base_areas * rise)[: vertices.owned]]

    def differentiate_by_thickness(self, grows: BoolArray) -> None:
        head = np.where(grows & self.floats_freely, -self.contact.draught_ratio, 0)
        self._fill_rates_by_head(head, grows)

    def _by_head(self) -> FloatArray:
        """Fill the `rates`, and return the derivative of the nodal term in the head's equation."""
        is_solved = ~self.floats_freely
        gap = self._fill_rates_by_head(is_solved.astype(float), np.zeros_like(is_solved))
        return self._base_areas * gap / self._spring_time

    def _fill_rates_by_head(self, head: FloatArray, grows: BoolArray) -> FloatArray:
        """Returns the gap's. Outside a step the mesh stays where it is."""
        contact = self.contact
        self.rates.fields[-1][1][:] = head
        clearance = head * (contact.clearance == contact.head.x.array)
        gap, footing = clearance * (contact.clearance > 0), -clearance / contact.draught_ratio
        self._fill_rates(gap * self.moves_mesh, grows, footing * (not self.holds_line))
        return gap

    def shape(self) -> Shape:
        return _SeaSpring(self)

    def stored(self) -> dict[str, Stored]:
        nodes = self._mesh.nodes(1)
        melt = Stored(self._melt, nodes.ids, nodes.owned, since=2, if_absent=0.0)
        return super().stored() | {"last_melt": melt}

    def _scheme(self, subgrid: Subgrid) -> Scheme:
        return stokes_scheme(subgrid)

    def _place_by(self, ice: Ice, sea: Sea, degree: int) -> tuple[Contact, StepFunction]:
        self.contact = Contact(ice.mesh, ice.constants, sea)
        return self.contact, StepFunction(ice.mesh, degree, keeps_centre=True)

    def _pressure_and_contact(self, at: Variables) -> list[ufl.Form]:
        (u, p, head), (v, q, test), viscosity = at.unknowns, at.tests, at.viscosity
        geometry, base, n = self.ice.geometry, at.measures.bed, ufl.FacetNormal(self._mesh.domain)
        pressure = contact.basal_pressure(head, self.contact.bed, geometry, self.ice.constants)
        sinking = self.held * contact.penetration(
            pressure, u, p, viscosity, geometry, constant(self._penalty, u)
        )
        return [
            contact.base_momentum(pressure, sinking, v, viscosity, n) * base,
            sinking * q * base,
            contact.base_kinematics(u, sinking, test, n) * base,
        ]


class _SeaSpring(Shape):
    """The mesh stays, but the sea presses on the base where it will be (Durand et al. 2009)."""

    def __init__(self, base: InContact) -> None:
        self._base, self.rates, self.head = base, base.rates, base.head

    def apply(self) -> list[FloatArray]:
        thickness, self._base.moves_mesh = self._base.ice.mesh.thickness, False
        if not self._base.holds_line:
            self._base.place_line(thickness)
        return self._base.end_of_step(thickness)[1]
