"""Real places from their files, as the models take them. Scripts and cases share these."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.experiments.sites.climate import Climate
    from cryofem.experiments.sites.glacier import Glacier
    from cryofem.experiments.sites.glacier_site import GlacierSite, sea_and_ice
    from cryofem.experiments.sites.gridding import save_grid
    from cryofem.experiments.sites.sea_ice_region import SeaIceRegion
else:
    __getattr__ = on_first_use(__name__)
