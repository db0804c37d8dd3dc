"""What every flow model has: laws, boundary conditions, a base and a flux."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.common.boundary import Boundary, Side, Sides
    from cryofem.models.land_ice.flow.common.flow import ColumnSpeeds, Flow
    from cryofem.models.land_ice.flow.common.flux import (
        FluxForm,
        HalfFluxes,
        Heat,
        MassFlux,
        Transport,
    )
    from cryofem.models.land_ice.flow.common.grounding import aground
    from cryofem.models.land_ice.flow.common.ice import Ice
    from cryofem.models.land_ice.flow.common.law_parameters import Law, LawParameter
    from cryofem.models.land_ice.flow.common.linearisation import History, LawArgument, invert
    from cryofem.models.land_ice.flow.common.nodal import basal_values, resample
    from cryofem.models.land_ice.flow.common.step import Carriage, Losses, Step
else:
    __getattr__ = on_first_use(__name__)
