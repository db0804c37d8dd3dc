"""Ice that is lost to the sea, and fronts that advance."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.calving.flotation import FlotationCalving
    from cryofem.models.land_ice.calving.front import FrontAdvance
    from cryofem.models.land_ice.calving.icebergs import Icebergs
else:
    __getattr__ = on_first_use(__name__)
