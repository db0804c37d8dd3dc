"""Flow from a weak form: its terms, its solve and its ways to take a step."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.viscous.advective_flux import VelocityDerivative
    from cryofem.models.land_ice.flow.viscous.balance import Balance
    from cryofem.models.land_ice.flow.viscous.bases import Base, Grounded
    from cryofem.models.land_ice.flow.viscous.equations import Equations
    from cryofem.models.land_ice.flow.viscous.first_order import FirstOrder, Membrane, Momentum
    from cryofem.models.land_ice.flow.viscous.flow import Stepping, ViscousFlow
    from cryofem.models.land_ice.flow.viscous.stokes import VELOCITY_DEGREES, FullStokes
    from cryofem.models.land_ice.flow.viscous.surface_load import SurfaceLoad
    from cryofem.models.land_ice.flow.viscous.terms import (
        ExtraTerms,
        Response,
        Term,
        Variables,
        friction,
    )
else:
    __getattr__ = on_first_use(__name__)
