"""Stokes for ice that rests on its bed or floats."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import BoolArray, FloatArray
from cryofem.forms import contact, nitsche_penalty
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw, constant, require_positive
from cryofem.kernels import ColumnMatrix
from cryofem.meshes.columns import ExtrudedMesh, MapValues
from cryofem.models.core import Stored
from cryofem.models.land_ice.flow.common import Sides, Step
from cryofem.models.land_ice.flow.marine.floating_flow import FloatingFlow
from cryofem.models.land_ice.flow.marine.step_function import StepFunction
from cryofem.models.land_ice.flow.viscous import ExtraTerms, Stokes
from cryofem.models.land_ice.geometry import Body, Contact
from cryofem.solvers import Convergence, Newton, Problem, Shape, SolverOptions

_SPRING_TIME = 1.0  # yr, for a solve outside a step
_ROUGH_TOLERANCE = 1e-3
_SPREAD = (np.arange(8) + 0.5) / 8


class MarineStokes(FloatingFlow, Stokes):
    """Stokes with contact: the base lifts off where the sea's pressure exceeds its normal stress.

    The base that the mesh was given is the bed. Ice too thin to rest on it starts afloat.

    Args:
        friction: Acts on grounded ice, which needs one.
        subgrid: Whether the grounding line may lie within a cell (Cheng et al. 2020); otherwise
            friction acts on the cells whose corners all touch the bed.
        nitsche: The γ in Nitsche's penalty 10 γ (degree + 1)² η/h.

    The other arguments are those of `Stokes`.
    """

    _anticipates = False

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        element: Literal["taylor-hood", "stabilised"] = "taylor-hood",
        subgrid: bool = True,
        nitsche: float = 1.0,
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        mesh._require_flat_faces(type(self).__name__)
        require_positive(nitsche=nitsche)
        super().__init__(
            mesh,
            flow_law,
            friction=friction,
            frozen=frozen,
            sides=sides,
            element=element,
            constants=constants,
            extra_terms=extra_terms,
            solver=solver,
        )
        self._penalty = nitsche * nitsche_penalty(self._space.vertical_degree)
        self._survey.flotation = self._contact_state = Contact(
            mesh, self._constants, self._survey.flotation.sea
        )
        self._unknowns.append(self._flotation.head)
        self._on_bed, self._sheared = (StepFunction(mesh, self._degrees[0]) for _ in range(2))
        self._holds_line = False
        self._spring_time, self._melt = _SPRING_TIME, np.zeros_like(mesh._thickness)
        self._prepare_grounding(subgrid=subgrid, keeps_centre=True)

    @property
    def _flotation(self) -> Contact:
        return self._contact_state

    def _confine(self, body: Body) -> None:
        super()._confine(body)
        self._bear_on(body.cells)

    def _bear_on(self, cells: BoolArray) -> None:
        """The stresses place the base of these local cells; elsewhere the ice's weight does."""
        vertices = self.mesh._nodes(1)
        self._floats_freely = ~vertices.in_cells(cells)
        corners = np.repeat(1.0 * cells[:, None], self.mesh._dimension + 1, axis=1)
        self._base_areas = vertices.areas * vertices.average(corners)

    def _fix_contact(self) -> None:
        if self._flotation.settled_on is not self.mesh._bed:
            self._flotation.settle(self.mesh._thickness)
        self._levels, self._shear_levels = _transition(self.mesh)
        on_bed = self._flotation.on_bed(self.mesh._thickness)
        self._on_bed.fill(on_bed)
        self._sheared.fill(on_bed)
        super()._fix_contact()

    def _place_line(self, thickness: FloatArray) -> None:
        super()._place_line(thickness)
        if self._subgrid and self._friction is not None:
            self._sheared.place(self._flotation.footing(thickness), self._shear_levels)

    def _leave_rest(self, newton: Newton) -> Convergence:
        """The stresses of the first iterations are too rough to place the line by."""
        self._holds_line = True
        try:
            first = super()._leave_rest(newton)
            return first + newton.solve(
                self._history.remember, logging.DEBUG, tolerance=_ROUGH_TOLERANCE
            )
        finally:
            self._holds_line = False

    def _start_step(self, step: Step, /) -> None:
        self._spring_time, self._melt[:] = step.length, step.melt
        try:
            super()._start_step(step)
        finally:
            self._spring_time = _SPRING_TIME
        self._flotation.gap[:] = np.maximum(self._flotation.clearance, 0)

    def _state(self) -> dict[str, Stored]:
        nodes = self.mesh._nodes(1)
        melt = Stored(self._melt, nodes.ids, nodes.owned, since=2, if_absent=0.0)
        return super()._state() | {"last_melt": melt}

    @property
    def _base_fields(self) -> list[fem.Function]:
        return [self._flotation.head]

    def _end_of_step(self, thickness: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        contact, free = self._flotation, self._floats_freely
        contact.head.x.array[free] = -contact.draught_ratio * contact.excess(thickness)[free]
        gap, vertices = np.maximum(contact.clearance, 0), self.mesh._nodes(1)
        rise = (gap - self._flotation.gap) / self._spring_time - self._melt
        return self.mesh._bed + gap, [(self._base_areas * rise)[: vertices.owned]]

    @property
    def _contact(self) -> Expr:
        return self._grounded.factor

    def _boundary_terms(self, viscosity: Expr) -> list[ufl.Form]:
        u, p, head = self._unknowns
        v, q, test = (ufl.TestFunction(unknown.function_space) for unknown in self._unknowns)
        geometry, base, n = self._geometry, self._measures.bed, ufl.FacetNormal(self.mesh.domain)
        pressure = contact.basal_pressure(head, self._flotation.bed, geometry, self._constants)
        sinking = (self._on_bed.function * self._grounded.function) * contact.penetration(
            pressure, u, p, viscosity, geometry, constant(self._penalty, u)
        )
        return [
            contact.base_momentum(pressure, sinking, v, viscosity, n) * base,
            sinking * q * base,
            contact.base_kinematics(u, sinking, test, n) * base,
        ]

    def _residuals(self, rate: Expr, speed: Expr) -> list[ufl.Form]:
        forms = super()._residuals(rate, speed)
        if self._friction is not None:
            # No more than the stress under which shear alone would give this speed.
            limit = self._stress_at_rate(2.5 * speed / self._geometry.thickness)
            stress = ufl.min_value(self._basal_stress(speed), limit)
            traction = stress / speed * self._sliding_velocity(self.velocity)
            beyond = self._sheared.projection - self._grounded.projection
            v = ufl.TestFunction(self._space)
            shear = contact.carried_shear(beyond * traction, v, self._geometry)
            forms[0] += shear * self._measures.volume
        return forms

    def _problem(self) -> Problem:
        return replace(super()._problem(), shape=_SeaSpring(self))


def _transition(mesh: ExtrudedMesh) -> tuple[FloatArray, FloatArray]:
    """For each cell, the values of the footing over which friction and the carried shear fade.

    Friction fades over two cells or three ice thicknesses, whichever is less, centred on the line.
    The shear is carried three cells further, and fades over three more. The thickness's slope
    turns lengths into heights, so that a steep bed under a flat shelf is not felt from afar.

    The carried shear stands for a layer in ice that the mesh nearly resolves. Elsewhere it would
    soften thin ice without bound, so its reach shrinks to nothing in cells of 10 to 20 thicknesses,
    and in those across which the thickness changes by 40 to 80 %.
    """
    corners = mesh._thickness[mesh._nodes(1).cell_nodes]
    slope = np.linalg.norm(np.einsum("ci,cid->cd", corners, mesh._dual.slopes), axis=1)
    over_a_cell = np.ptp(corners, axis=1)
    width = np.minimum(2 * over_a_cell, 3 * corners.mean(axis=1) * slope)
    friction = np.outer(width, _SPREAD - 0.5)
    shear = -width[:, None] / 2 - np.outer(over_a_cell, 3 + 3 * _SPREAD[::-1])
    change = over_a_cell / np.maximum(corners.mean(axis=1), mesh._minimum_thickness)
    coarseness = np.maximum(change / (10 * slope + 1e-300), change / 0.4)
    return friction, shear + np.clip(coarseness - 1, 0, 1)[:, None] * (friction - shear)


class _SeaSpring(Shape):
    """The mesh stays, but the sea presses on the base where it will be (Durand et al. 2009)."""

    by_velocity: Sequence[ColumnMatrix] = ()

    def __init__(self, flow: MarineStokes) -> None:
        self._flow = flow

    @property
    def fields(self) -> Sequence[fem.Function]:
        return self._flow._base_fields

    def apply(self) -> list[FloatArray]:
        thickness = self._flow.mesh._thickness
        if not self._flow._holds_line:
            self._flow._place_line(thickness)
        return self._flow._end_of_step(thickness)[1]
