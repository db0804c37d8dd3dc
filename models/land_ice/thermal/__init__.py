"""The heat of the ice, and the melt at its base."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.thermal.columns import EnthalpyColumns
    from cryofem.models.land_ice.thermal.enthalpy import Enthalpy
    from cryofem.models.land_ice.thermal.processes import BasalMelt, HeatBalance
    from cryofem.models.land_ice.thermal.slab import PrescribedSlab
    from cryofem.models.land_ice.thermal.steady_state import equilibrate
else:
    __getattr__ = on_first_use(__name__)
