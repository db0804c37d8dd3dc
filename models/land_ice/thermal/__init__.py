"""The heat of the ice, and the melt at its base."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.thermal.enthalpy import Enthalpy
    from cryofem.models.land_ice.thermal.slab import PrescribedSlab
else:
    __getattr__ = on_first_use(__name__)
