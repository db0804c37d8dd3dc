"""A base that floats where the ice is too thin to rest on the bed."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from dolfinx import fem

from cryofem.base import FloatArray, InputError
from cryofem.forms import subgrid_slope
from cryofem.forms.elements import ColumnSpace
from cryofem.meshes.columns import MapValues
from cryofem.models.core import Stored, UnaffectedByStep
from cryofem.models.land_ice.flow.common import Boundary, Ice, Sides, Step
from cryofem.models.land_ice.flow.marine.step_function import SHARP, StepFunction
from cryofem.models.land_ice.flow.viscous import Balance, Base
from cryofem.models.land_ice.geometry import Anchors, Flotation, MarineSurvey, Sea


class Floating(Base):
    """By Archimedes' principle. The base that the mesh was given is the bed.

    Attributes:
        grounded: The part on which friction acts.
        is_adrift: Whether all the ice was, at the outset. Only a user's own forces can hold it.
    """

    def __init__(
        self, balance: Balance, frozen: MapValues | None, sides: Sides, *, subgrid: bool
    ) -> None:
        ice, space = balance.ice, balance.space
        self._mesh = mesh = ice.mesh
        mesh.require_flat_faces(ice.name)
        boundary = Boundary(space, frozen, sides)
        sea = Sea(mesh, ice.geometry, boundary.open)
        flotation, self.grounded = self._place_by(ice, sea, 2 * space.nodes.degree)
        anchors = Anchors(mesh, space.nodes, boundary.restraints)
        super().__init__(balance, boundary, MarineSurvey(mesh, flotation, anchors, subgrid=subgrid))
        self._subgrid, self._levels = subgrid, SHARP
        vertices = ColumnSpace(mesh, 1, 0)
        self._clearance, self._gap = fem.Function(vertices), fem.Function(vertices)
        self.share = self.grounded.factor
        self.slope = subgrid_slope(
            self._clearance, self._gap, self.grounded.projection, ice.geometry
        )
        cover = self.survey.cover(mesh.thickness)
        self.is_adrift = cover.body.is_empty and vertices.nodes.anywhere(cover.adrift)
        anchors.hold_all = self.is_adrift
        self.survey.forget()

    def prepare(self) -> None:
        """Float the mesh."""
        mesh, flotation, thickness = self._mesh, self.survey.flotation, self._mesh.thickness
        is_grounded = flotation.footing(thickness) > 0
        if self.ice.friction is None and mesh.comm.allreduce(np.count_nonzero(is_grounded)):
            raise InputError(f"{self.ice.name}: grounded ice needs a friction law")
        mesh.set_extent(flotation.base(thickness) + thickness, thickness)
        self.grounded.fill(flotation.on_bed(thickness))
        self.place_line(thickness)

    def require_held(self) -> None:
        if self.is_adrift:
            raise UnaffectedByStep(
                f"{self.ice.name}: nothing holds the ice. It floats, and no side keeps it "
                "from drifting or turning"
            )

    def place_line(self, thickness: FloatArray) -> None:
        if self._subgrid:
            flotation = self.survey.flotation
            footing = flotation.footing(thickness)
            self.grounded.place(footing, self._levels)
            self._clearance.x.array[:] = -flotation.draught_ratio * footing
            self._gap.x.array[:] = np.maximum(self._clearance.x.array, 0)

    def end_of_step(self, thickness: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        """The base's elevation, and the nodal terms in the equations of the `unknowns`."""
        return self.survey.base(thickness), []

    @contextmanager
    def during(self, _step: Step, /) -> Iterator[None]:
        """The solve for a step."""
        yield

    def stored(self) -> dict[str, Stored]:
        nodes, marks = self._mesh.nodes(1), self.survey.partly_filled
        return {"partly_filled": Stored(marks, nodes.ids, nodes.owned, since=2)}

    def _place_by(self, ice: Ice, sea: Sea, degree: int) -> tuple[Flotation, StepFunction]:
        return Flotation(ice.mesh, ice.constants, sea), StepFunction(ice.mesh, degree)
