"""Sea ice: the cG/dG dynamical core of Richter et al. (2023), in SI units."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.sea_ice.advection import Advection
    from cryofem.models.sea_ice.dynamics import MevpOptions
    from cryofem.models.sea_ice.features import detect_features, feature_length
    from cryofem.models.sea_ice.pack import Pack
    from cryofem.models.sea_ice.pack_store import ICE_EDGE
    from cryofem.models.sea_ice.sea_ice import SeaIce
    from cryofem.models.sea_ice.tracers import UNBOUNDED
else:
    __getattr__ = on_first_use(__name__)
