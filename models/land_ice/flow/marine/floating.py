"""A base that floats where the ice is too thin to rest on the bed."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.meshes.columns import MapValues
from cryofem.models.core import Stored, UnaffectedByStep
from cryofem.models.land_ice.flow.common import Boundary, Ice, Sides, Step
from cryofem.models.land_ice.flow.marine.schemes import Scheme, Subgrid, shelf_scheme
from cryofem.models.land_ice.flow.marine.step_function import StepFunction
from cryofem.models.land_ice.flow.viscous import Balance, Base
from cryofem.models.land_ice.geometry import Anchors, Flotation, MarineSurvey, Sea


class Floating(Base):
    """By Archimedes' principle. The base that the mesh was given is the bed.

    Attributes:
        grounded: The part that presses on the bed.
        is_adrift: Whether all the ice was, at the outset. Only a user's own forces can hold it.
    """

    def __init__(
        self, balance: Balance, frozen: MapValues | None, sides: Sides, *, subgrid: Subgrid
    ) -> None:
        ice, space, scheme = balance.ice, balance.space, self._scheme(subgrid)
        self._mesh = mesh = ice.mesh
        mesh.require_flat_faces(ice.name)
        boundary = Boundary(space, frozen, sides)
        sea = Sea(mesh, ice.geometry, boundary.open)
        flotation, self.grounded = self._place_by(ice, sea, 2 * space.nodes.degree)
        anchors = Anchors(mesh, space.nodes, boundary.restraints)
        survey = MarineSurvey(mesh, flotation, anchors, subgrid=scheme.cuts_cells)
        super().__init__(balance, boundary, survey)
        self.line = scheme.line(balance, flotation, self.grounded, scheme.terms)
        self.share, self.slope = self.line.share, self.line.slope
        self.terms += self.line.forces
        cover = self.survey.cover(mesh.thickness)
        self.is_adrift = cover.body.is_empty and mesh.nodes(1).anywhere(cover.adrift)
        anchors.hold_all = self.is_adrift
        self.survey.forget()

    def prepare(self) -> None:
        """Float the mesh."""
        mesh, flotation, thickness = self._mesh, self.survey.flotation, self._mesh.thickness
        is_grounded = flotation.footing(thickness) > 0
        if self.ice.friction is None and mesh.comm.allreduce(np.count_nonzero(is_grounded)):
            raise InputError(f"{self.ice.name}: grounded ice needs a friction law")
        self.line.prepare(flotation.on_bed(thickness))
        mesh.set_extent(flotation.base(thickness) + thickness, thickness)
        self.place_line(thickness)

    def require_held(self) -> None:
        if self.is_adrift:
            raise UnaffectedByStep(
                f"{self.ice.name}: nothing holds the ice. It floats, and no side keeps it "
                "from drifting or turning"
            )

    def place_line(self, thickness: FloatArray) -> None:
        self.line.place(thickness)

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

    def _scheme(self, subgrid: Subgrid) -> Scheme:
        return shelf_scheme(subgrid)

    def _place_by(self, ice: Ice, sea: Sea, degree: int) -> tuple[Flotation, StepFunction]:
        return Flotation(ice.mesh, ice.constants, sea), StepFunction(ice.mesh, degree)
