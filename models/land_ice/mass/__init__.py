"""The thickness: ice carried by the flow, and what leaves at the margins."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.mass.terms import ThicknessTerms
    from cryofem.models.land_ice.mass.thickness import Thickness
else:
    __getattr__ = on_first_use(__name__)
