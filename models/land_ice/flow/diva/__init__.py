"""The depth-integrated viscosity approximation."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.diva.balance import DepthIntegrated
    from cryofem.models.land_ice.flow.diva.flow import DivaFlow
else:
    __getattr__ = on_first_use(__name__)
