"""What the thickness tells a flow model of a time step, and what it gets back."""

from dataclasses import dataclass
from typing import Protocol

from cryofem.base import BoolArray, FloatArray
from cryofem.models.land_ice.flow.common.flux import MassFlux


class Losses(Protocol):
    """The loss of thickness at the owned vertices, in m/yr."""

    def by_flux(self, flux: MassFlux, thickness: FloatArray) -> FloatArray: ...

    def by_terms(self, thickness: FloatArray) -> FloatArray | float:
        """Those that a user has added."""
        ...

    def derivatives(
        self, flux: MassFlux, thickness: FloatArray
    ) -> tuple[FloatArray, FloatArray | float]:
        """Of both by the thickness, on the links between the vertices that share a cell.

        That of the terms is at the thickness that they were last given.
        """
        ...


@dataclass(frozen=True)
class Step:
    """A time step, as a flow model needs to know it.

    Attributes:
        length, before: Its own, and that of the step before or else zero, in yr.
        gain, melt: The net gain of thickness, and the loss at the base, in m/yr at the vertices.
        emptied: Where the thickness is held at zero.
        anticipate: Whether the velocity may allow for the geometry at the step's end.
    """

    length: float
    before: float
    gain: FloatArray
    melt: FloatArray
    emptied: BoolArray
    losses: Losses
    anticipate: bool


@dataclass(frozen=True)
class Carriage:
    """How the ice moves in a step.

    Attributes:
        order: In time.
        thickness: At the step's end, if the velocity was found together with it.
        assumed: Likewise, if the velocity was found under the load of a guess at it.
    """

    flux: MassFlux
    order: int = 1
    thickness: FloatArray | None = None
    assumed: FloatArray | None = None
