"""A glacier's thickness, elevations, friction and observed speed, and how far it may spread."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.glacier.ice.coverage import THICK_ICE
    from cryofem.files.reading.glacier.ice.elevations import (
        base,
        face_height,
        is_afloat,
        is_landlocked,
        surface_elevation,
    )
    from cryofem.files.reading.glacier.ice.geometry import GlacierMaps, read_glacier
    from cryofem.files.reading.glacier.ice.observations import observed_at
else:
    __getattr__ = on_first_use(__name__)
