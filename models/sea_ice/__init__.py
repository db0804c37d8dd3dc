"""Sea ice: the cG/dG dynamical core of Richter et al. (2023), in SI units."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.sea_ice.features import detect_features, feature_length
    from cryofem.models.sea_ice.sea_ice import ICE_EDGE, MevpOptions, SeaIce
    from cryofem.models.sea_ice.snapshot import DESCRIPTIONS, describe, sea_ice_snapshot
    from cryofem.models.sea_ice.tracers import UNBOUNDED, Advection
else:
    __getattr__ = on_first_use(__name__)
