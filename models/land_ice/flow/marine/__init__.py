"""Bases that may float, and the implicit step that moves them."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.marine.floating_flow import FloatingFlow
    from cryofem.models.land_ice.flow.marine.marine_stokes import MarineStokes
    from cryofem.models.land_ice.flow.marine.shallow_shelf import ShallowShelf
else:
    __getattr__ = on_first_use(__name__)
