"""The shallow-shelf equations: those of Blatter and Pattyn for a velocity uniform with depth."""

import ufl
from ufl.core.expr import Expr

from cryofem.forms._constants import Constants
from cryofem.forms._geometry import Geometry
from cryofem.forms._momentum import ice_weight, seawater_weight


def front_pressure(v: Expr, geometry: Geometry, constants: Constants) -> Expr:
    """(ρ_w g D² − ρ g H²)/(2 H) n · v over a free side: the mean over the depth, D of it wet."""
    thickness, level = geometry.thickness, geometry.sea_level
    wet = (
        ufl.max_value(level - geometry.base, 0) ** 2
        - ufl.max_value(level - geometry.surface, 0) ** 2
    )
    push = (
        seawater_weight(geometry, constants) * wet / thickness
        - ice_weight(geometry, constants) * thickness
    )
    normal = ufl.FacetNormal(geometry.domain)
    return push / 2 * sum(normal[i] * component for i, component in enumerate(v))
