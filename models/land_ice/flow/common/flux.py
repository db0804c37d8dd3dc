"""What a stress balance tells the thickness and the enthalpy: fluxes on the dual mesh, and heat."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import FloatArray, IntArray
from cryofem.forms import thickness as thickness_forms
from cryofem.forms.elements import ControlVolumes, Profile
from cryofem.meshes.columns import ColumnMesh, DualMesh


@dataclass(frozen=True)
class HalfFluxes:
    """The flux in m³/yr through some halves of the dual faces; it is zero through the others.

    Attributes:
        derivatives: Gives those by the thickness at the cell's corners, shape (halves, corners).
    """

    halves: IntArray
    values: FloatArray
    derivatives: Callable[[], FloatArray]


@dataclass(frozen=True)
class Transport:
    """The flow at the points of a vertical rule. Rows are owned vertices, unless edges.

    Attributes:
        density: The flux along each edge per unit σ, in m³/yr.
        spreading: The divergence of that, with what leaves the footprint, in m/yr.
    """

    density: FloatArray
    spreading: FloatArray


@dataclass(frozen=True)
class Heat:
    """In J/(m² yr) at owned vertices: by strain, per unit σ at a rule's points; and at the bed."""

    strain: FloatArray
    friction: FloatArray


class MassFlux(ABC):
    """The flux during one step, as a function of the thickness at its end.

    Nothing leaves a vertex whose thickness is zero, so the bound H ≥ 0 never creates ice.

    Attributes:
        leaving: The flux out of the footprint per unit thickness, in m²/yr at owned vertices.
            A call may change it.
        leaving_slope: Its derivative by the thickness there.
    """

    def __init__(self, dual: DualMesh, leaving: FloatArray) -> None:
        self.dual, self.leaving, self.leaving_slope = dual, leaving, np.zeros_like(leaving)

    @abstractmethod
    def __call__(self, thickness: FloatArray, ground: FloatArray, /) -> HalfFluxes:
        """`ground` is the elevation of the base above the mesh's tilted plane."""

    def settle(self, thickness: FloatArray, ground: FloatArray, /) -> None:
        """A call whose result is only what follows."""
        self(thickness, ground)

    @abstractmethod
    def transport(self, rule: Profile) -> Transport:
        """The flux of the last call, resolved in the vertical."""

    @abstractmethod
    def heat(self, rule: Profile) -> Heat:
        """The heat that the flux of the last call releases."""

    def on_edges(self, halves: IntArray, values: FloatArray) -> FloatArray:
        return np.bincount(self.dual.edge[halves], values, len(self.dual.tail)).astype(float)


class FluxForm[F: MassFlux](ABC):
    """What a `MassFlux` evaluates, as UFL of `thickness`.

    Attributes:
        through_faces: In m³/yr, from the tail to the head.
        outflow: Over the sides, in m/yr.
    """

    through_faces: Expr
    outflow: Expr

    def __init__(self, mesh: ColumnMesh, entering_thickness: FloatArray) -> None:
        self.dual, self.volumes = mesh.dual, ControlVolumes(mesh)
        self.thickness, self._leaving, entering = (fem.Function(self.volumes.space) for _ in "123")
        entering.x.array[:] = entering_thickness
        self.outflow = thickness_forms.outflow(
            self.thickness, leaving=self._leaving, entering_thickness=entering
        )

    @abstractmethod
    def follow(self, flux: F, ground: FloatArray, /) -> None:
        """Take the coefficients of this flux."""

    def _set_leaving(self, leaving: FloatArray) -> None:
        self._leaving.x.array[: len(leaving)] = leaving / self.dual.areas[: len(leaving)]
