"""What every flow model has: laws, boundary conditions, a base and a flux."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.common.boundary import Side, Sides
    from cryofem.models.land_ice.flow.common.flow import Step, StressBalance
    from cryofem.models.land_ice.flow.common.flux import HalfFluxes, Heat, MassFlux, Transport
    from cryofem.models.land_ice.flow.common.law_parameters import LawParameter, extra_terms_of
    from cryofem.models.land_ice.flow.common.linearisation import History, LawArgument, invert
    from cryofem.models.land_ice.flow.common.nodal import basal_values, resample
else:
    __getattr__ = on_first_use(__name__)
