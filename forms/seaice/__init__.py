"""The equations of sea ice, in SI units. These forms define the scheme."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.forms.seaice import elements, momentum, rheology, transport
    from cryofem.forms.seaice.constants import SeaIceConstants, coriolis_parameter, follows_latitude
    from cryofem.forms.seaice.elements import (
        STABLE_STRESS_FUNCTIONS,
        TRACER_FUNCTIONS,
        gauss_square,
        modal_basis,
        nodal_basis,
    )
    from cryofem.forms.seaice.functions import GridFunction
    from cryofem.forms.seaice.momentum import fixed_terms, velocity_update
    from cryofem.forms.seaice.nodal_term import NUDGE, NodalTerm, plain
    from cryofem.forms.seaice.rheology import Rheology, ViscousPlastic, bounded_strength
else:
    __getattr__ = on_first_use(__name__)

__all__ = ["elements", "momentum", "rheology", "transport"]
