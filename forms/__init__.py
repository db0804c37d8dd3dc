"""Physics as pure functions from fields to UFL, a file for each, with `laws` and `elements`."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.forms import (
        blatter_pattyn,
        contact,
        enthalpy,
        momentum,
        shallow_ice,
        stokes,
        thickness,
    )
    from cryofem.forms.enthalpy import MELTING_POINT, Thermodynamics
    from cryofem.forms.geometry import Geometry
    from cryofem.forms.momentum import basal_state, subgrid_slope
    from cryofem.forms.shallow_ice import LEVEL, Mobility
    from cryofem.forms.stokes import nitsche_penalty
else:
    __getattr__ = on_first_use(__name__)
