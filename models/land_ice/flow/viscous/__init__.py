"""Flow from a weak form: its terms, its solve and its ways to take a step."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.viscous.advective_flux import VelocityDerivative
    from cryofem.models.land_ice.flow.viscous.blatter_pattyn import BlatterPattyn
    from cryofem.models.land_ice.flow.viscous.stokes import Stokes
    from cryofem.models.land_ice.flow.viscous.viscous_flow import ExtraTerms, ViscousFlow
else:
    __getattr__ = on_first_use(__name__)
