"""A base that lifts off where the sea's pressure exceeds the normal stress of Stokes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import ufl
from dolfinx import fem

from cryofem.base import BoolArray, FloatArray
from cryofem.forms import contact, nitsche_penalty
from cryofem.forms.laws import constant, require_positive
from cryofem.kernels import ColumnMatrix
from cryofem.meshes.columns import ColumnMesh, MapValues
from cryofem.models.core import Stored
from cryofem.models.land_ice.flow.common import Ice, Sides, Step
from cryofem.models.land_ice.flow.marine.floating import Floating
from cryofem.models.land_ice.flow.marine.step_function import StepFunction
from cryofem.models.land_ice.flow.viscous import FullStokes, Variables
from cryofem.models.land_ice.geometry import Contact, Sea
from cryofem.solvers import Convergence, Shape

_SPRING_TIME = 1.0  # yr, for a solve outside a step
_ROUGH_TOLERANCE = 1e-3
_SPREAD = (np.arange(8) + 0.5) / 8


class InContact(Floating):
    """Nitsche's method holds the grounded part on the bed (Cheng et al. 2020).

    Attributes:
        floats_freely: The vertices whose base the ice's weight places, and not its stresses.
        holds_line: Whether the line stays where it is during the iterations.
    """

    def __init__(
        self,
        balance: FullStokes,
        frozen: MapValues | None,
        sides: Sides,
        *,
        subgrid: bool,
        nitsche: float,
    ) -> None:
        require_positive(nitsche=nitsche)
        super().__init__(balance, frozen, sides, subgrid=subgrid)
        mesh, space = self._mesh, balance.space
        self._penalty = nitsche * nitsche_penalty(space.vertical_degree)
        self._on_bed, self._sheared = (StepFunction(mesh, 2 * space.nodes.degree) for _ in range(2))
        self.holds_line = False
        self._spring_time, self._melt = _SPRING_TIME, np.zeros_like(mesh.thickness)
        self.unknowns.append(self.contact.head)
        self.terms.append(self._pressure_and_contact)
        if self.ice.friction is not None:
            self.terms.append(self._carried_shear)

    def bear_on(self, cells: BoolArray, /) -> None:
        vertices = self._mesh.nodes(1)
        self.floats_freely = ~vertices.in_cells(cells)
        corners = np.repeat(1.0 * cells[:, None], self._mesh.dimension + 1, axis=1)
        self._base_areas = vertices.areas * vertices.average(corners)

    def prepare(self) -> None:
        mesh = self._mesh
        if self.contact.placement != mesh.placement:
            self.contact.settle(mesh.thickness)
        self._levels, self._shear_levels = _transition(mesh)
        on_bed = self.contact.on_bed(mesh.thickness)
        self._on_bed.fill(on_bed)
        self._sheared.fill(on_bed)
        super().prepare()

    def place_line(self, thickness: FloatArray) -> None:
        super().place_line(thickness)
        if self._subgrid and self.ice.friction is not None:
            self._sheared.place(self.contact.footing(thickness), self._shear_levels)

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

    def end_of_step(self, thickness: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        contact, free = self.contact, self.floats_freely
        contact.head.x.array[free] = -contact.draught_ratio * contact.excess(thickness)[free]
        gap, vertices = np.maximum(contact.clearance, 0), self._mesh.nodes(1)
        rise = (gap - contact.gap) / self._spring_time - self._melt
        return self._mesh.bed + gap, [(self._base_areas * rise)[: vertices.owned]]

    def shape(self) -> Shape:
        return _SeaSpring(self)

    def stored(self) -> dict[str, Stored]:
        nodes = self._mesh.nodes(1)
        melt = Stored(self._melt, nodes.ids, nodes.owned, since=2, if_absent=0.0)
        return super().stored() | {"last_melt": melt}

    def _place_by(self, ice: Ice, sea: Sea, degree: int) -> tuple[Contact, StepFunction]:
        self.contact = Contact(ice.mesh, ice.constants, sea)
        return self.contact, StepFunction(ice.mesh, degree, keeps_centre=True)

    def _pressure_and_contact(self, at: Variables) -> list[ufl.Form]:
        (u, p, head), (v, q, test), viscosity = at.unknowns, at.tests, at.viscosity
        geometry, base, n = self.ice.geometry, at.measures.bed, ufl.FacetNormal(self._mesh.domain)
        pressure = contact.basal_pressure(head, self.contact.bed, geometry, self.ice.constants)
        sinking = (self._on_bed.function * self.grounded.function) * contact.penetration(
            pressure, u, p, viscosity, geometry, constant(self._penalty, u)
        )
        return [
            contact.base_momentum(pressure, sinking, v, viscosity, n) * base,
            sinking * q * base,
            contact.base_kinematics(u, sinking, test, n) * base,
        ]

    def _carried_shear(self, at: Variables) -> list[ufl.Form]:
        ice, speed = self.ice, at.speed
        # No more than the stress under which shear alone would give this speed.
        limit = ice.stress_at_rate(2.5 * speed / ice.geometry.thickness)
        traction = ufl.min_value(ice.basal_stress(speed), limit) / speed * at.sliding(at.u)
        beyond = self._sheared.projection - self.grounded.projection
        return [contact.carried_shear(beyond * traction, at.v, ice.geometry) * at.measures.volume]


def _transition(mesh: ColumnMesh) -> tuple[FloatArray, FloatArray]:
    """For each cell, the values of the footing over which friction and the carried shear fade.

    Friction fades over two cells or three ice thicknesses, whichever is less, centred on the line.
    The shear is carried three cells further, and fades over three more. The thickness's slope
    turns lengths into heights, so that a steep bed under a flat shelf is not felt from afar.

    The carried shear stands for a layer in ice that the mesh nearly resolves. Elsewhere it would
    soften thin ice without bound, so its reach shrinks to nothing in cells of 10 to 20 thicknesses,
    and in those across which the thickness changes by 40 to 80 %.
    """
    corners = mesh.thickness[mesh.nodes(1).cell_nodes]
    slope = np.linalg.norm(np.einsum("ci,cid->cd", corners, mesh.dual.slopes), axis=1)
    over_a_cell = np.ptp(corners, axis=1)
    width = np.minimum(2 * over_a_cell, 3 * corners.mean(axis=1) * slope)
    friction = np.outer(width, _SPREAD - 0.5)
    shear = -width[:, None] / 2 - np.outer(over_a_cell, 3 + 3 * _SPREAD[::-1])
    change = over_a_cell / np.maximum(corners.mean(axis=1), mesh.minimum_thickness)
    coarseness = np.maximum(change / (10 * slope + 1e-300), change / 0.4)
    return friction, shear + np.clip(coarseness - 1, 0, 1)[:, None] * (friction - shear)


class _SeaSpring(Shape):
    """The mesh stays, but the sea presses on the base where it will be (Durand et al. 2009)."""

    by_velocity: Sequence[ColumnMatrix] = ()

    def __init__(self, base: InContact) -> None:
        self._base = base

    @property
    def fields(self) -> Sequence[fem.Function]:
        return self._base.unknowns

    def apply(self) -> list[FloatArray]:
        thickness = self._base.ice.mesh.thickness
        if not self._base.holds_line:
            self._base.place_line(thickness)
        return self._base.end_of_step(thickness)[1]
