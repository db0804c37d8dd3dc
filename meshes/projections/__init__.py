"""Map projections, and how they stretch the Earth."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.meshes.projections.crs import (
        LONGITUDE_LATITUDE,
        Window,
        box_round,
        declared,
        differ,
        is_geographic,
        local_projection,
        parse_crs,
        points_in,
        require_projected,
        transform,
        transform_window,
        unit_of,
    )
    from cryofem.meshes.projections.scale import (
        degrees_at,
        distortion,
        is_conformal,
        map_scale,
        projection_for_land,
        stereographic_round,
    )
else:
    __getattr__ = on_first_use(__name__)
