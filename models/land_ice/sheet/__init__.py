"""The ice sheet: its processes in their order, and its snapshot."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.sheet.ice_sheet import IceSheet
    from cryofem.models.land_ice.sheet.marine_totals import LINE_FLUX
else:
    __getattr__ = on_first_use(__name__)
