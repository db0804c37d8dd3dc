"""What the climate gives to the ice and takes from it."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.surface.mass_balance import MassBalance
else:
    __getattr__ = on_first_use(__name__)
