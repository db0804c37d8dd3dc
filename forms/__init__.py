"""The physics, as functions from fields to UFL: a module for each.

The names in its `__all__`, and in that of each module, are stable.
"""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.forms import (
        blatter_pattyn,
        contact,
        diva,
        enthalpy,
        momentum,
        seaice,
        shallow_ice,
        shallow_shelf,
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

__all__ = [
    "Geometry",
    "blatter_pattyn",
    "contact",
    "diva",
    "enthalpy",
    "momentum",
    "seaice",
    "shallow_ice",
    "shallow_shelf",
    "stokes",
    "thickness",
]
