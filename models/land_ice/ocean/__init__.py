"""The sea's level, and its melt under floating ice."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.ocean.sea_level import SeaLevel
    from cryofem.models.land_ice.ocean.shelf_melt import CutMelt, ShelfMelt, require_cut_melt
else:
    __getattr__ = on_first_use(__name__)
