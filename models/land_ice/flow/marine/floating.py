"""A base that floats where the ice is too thin to rest on the bed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from cryofem.base import BoolArray, FloatArray, InputError
from cryofem.kernels import Rates
from cryofem.meshes.columns import MapValues
from cryofem.models.core import Stored, UnaffectedByStep
from cryofem.models.land_ice.flow.common import Boundary, Ice, Sides, Step
from cryofem.models.land_ice.flow.marine.schemes import Scheme, Subgrid, shelf_scheme
from cryofem.models.land_ice.flow.marine.step_function import StepFunction
from cryofem.models.land_ice.flow.viscous import Balance, Base
from cryofem.models.land_ice.geometry import Anchors, Flotation, MarineSurvey, Sea
from cryofem.solvers import HeadUnknown


class Floating(Base):
    """By Archimedes' principle. The base that the mesh was given is the bed.

    Attributes:
        grounded: The part that presses on the bed.
        head: What a solver must know of the `unknowns`, if there are any.
        is_adrift: Whether all the ice was, at the outset. Only a user's own forces can hold it.
    """

    head: HeadUnknown | None = None

    def __init__(
        self, balance: Balance, frozen: MapValues | None, sides: Sides, *, subgrid: Subgrid
    ) -> None:
        ice, space, scheme = balance.ice, balance.space, self._scheme(subgrid)
        self._mesh = mesh = ice.mesh
        mesh.require_flat_faces(ice.name)
        self._lacks_friction = ice.friction is None and not balance.can_freeze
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
        if self._lacks_friction and mesh.comm.allreduce(np.count_nonzero(is_grounded)):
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

    def move_to(self, thickness: FloatArray) -> list[FloatArray]:
        """Put the mesh and the line at a step's end. Returns the terms of `end_of_step`."""
        base, terms = self.end_of_step(thickness)
        self._mesh.set_extent(base + thickness, thickness)
        self.place_line(thickness)
        return terms

    def end_of_step(self, thickness: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        """The base's elevation, and the nodal terms in the equations of the `unknowns`."""
        return self.survey.base(thickness), []

    @cached_property
    def rates(self) -> Rates:
        """Those of all that follows the thickness or the base's `unknowns`."""
        mesh, size = self._mesh, len(self._mesh.thickness)
        extent = [(vector, np.zeros(size)) for vector in (mesh.base, mesh.surface)]
        own = [(unknown.x, np.zeros(size)) for unknown in self.unknowns]
        elevations = mesh.prisms.between(*np.zeros((2, size)))
        return Rates(elevations, [*extent, *self.line.rates, *own])

    def differentiate_by_thickness(self, grows: BoolArray) -> None:
        """Fill the `rates`, for the mesh as it stands. The thickness is zero unless it `grows`."""
        floats = self.survey.flotation.footing(self._mesh.thickness) < 0
        sinking = np.where(floats & grows, self.survey.flotation.draught_ratio, 0)
        self._fill_rates(-sinking, grows, grows.astype(float))

    def _fill_rates(self, base: FloatArray, grows: BoolArray, footing: FloatArray) -> None:
        """The mesh of ice that is thinner than its minimum hangs from the surface."""
        mesh, ((_, lower), (_, upper), *_) = self._mesh, self.rates.fields
        upper[:] = base + grows
        lower[:] = upper - (grows & (mesh.thickness > mesh.minimum_thickness))
        self.rates.elevations[:] = mesh.prisms.between(lower, upper)
        self.line.differentiate(footing)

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
