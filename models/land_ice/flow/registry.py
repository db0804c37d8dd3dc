"""The flow models by name: the one list that the settings and the cases read."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cryofem.meshes.columns import ExtrudedMesh
from cryofem.models.land_ice.flow.marine import Subgrid, shelf_scheme, stokes_scheme
from cryofem.models.land_ice.flow.models import (
    BlatterPattyn,
    Coupled,
    Diva,
    MarineBlatterPattyn,
    MarineStokes,
    ShallowIce,
    ShallowShelf,
    Stokes,
)
from cryofem.models.land_ice.flow.stress_balance import FlowModel
from cryofem.models.land_ice.flow.viscous import VELOCITY_DEGREES


@dataclass(frozen=True)
class Registered:
    """A name's classes.

    Attributes:
        on_land, with_shelves: For a domain without floating ice, and for one with it.
        degrees: Gives the velocity's, from the element and the degrees that the settings ask for.
    """

    title: str
    on_land: Callable[..., FlowModel]
    with_shelves: Callable[..., FlowModel] | None
    degrees: Callable[[str, int, int], tuple[int, int]]

    def takes(self, argument: str) -> bool:
        return argument in inspect.signature(self.with_shelves or self.on_land).parameters

    @property
    def solves_a_system(self) -> bool:
        return self.takes("extra_terms")

    def require_subgrid(self, subgrid: Subgrid) -> None:
        """Refuse a scheme that its model with shelves would refuse."""
        (stokes_scheme if self.takes("nitsche") else shelf_scheme)(subgrid)

    def can_be_inverted(self, *, floating: bool) -> bool:
        return self._class(floating=floating) not in (MarineStokes, Coupled, ShallowIce)

    def create(
        self, mesh: ExtrudedMesh, options: dict[str, Any], *, floating: bool, **physics: Any
    ) -> FlowModel:
        """Each class takes all the `physics`, and those of the `options` that it knows."""
        kind = self._class(floating=floating)
        known = inspect.signature(kind).parameters
        return kind(
            mesh, **{name: value for name, value in options.items() if name in known}, **physics
        )

    def _class(self, *, floating: bool) -> Callable[..., FlowModel]:
        return self.with_shelves if floating and self.with_shelves else self.on_land


def _of_element(element: str, _horizontal: int, _vertical: int) -> tuple[int, int]:
    return VELOCITY_DEGREES[element], VELOCITY_DEGREES[element]


FLOW_MODELS = {
    "stokes": Registered("Stokes", Stokes, MarineStokes, _of_element),
    "blatter-pattyn": Registered(
        "Blatter-Pattyn", BlatterPattyn, MarineBlatterPattyn, lambda _, h, v: (h, v)
    ),
    "sia": Registered("Shallow-ice", ShallowIce, None, lambda *_: (1, 2)),
    "ssa": Registered("Shallow-shelf", ShallowShelf, ShallowShelf, lambda _, h, __: (h, 0)),
    "diva": Registered("DIVA", Diva, Diva, lambda _, h, __: (h, 0)),
    "coupled": Registered("Coupled", Stokes, Coupled, _of_element),
}
