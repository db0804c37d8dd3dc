"""What is ice, ocean, lake, grounded, floating, front and iceberg, for every land-ice model."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.geometry.anchors import Anchors
    from cryofem.models.land_ice.geometry.body import Body
    from cryofem.models.land_ice.geometry.cover import Cover
    from cryofem.models.land_ice.geometry.flotation import Contact, Flotation
    from cryofem.models.land_ice.geometry.front import advance_front
    from cryofem.models.land_ice.geometry.parts import corner_weights
    from cryofem.models.land_ice.geometry.places import (
        describe_icebergs,
        place_of_greatest,
        volume_in_words,
    )
    from cryofem.models.land_ice.geometry.sea import Sea
    from cryofem.models.land_ice.geometry.snapshot import (
        RATE,
        Fields,
        InColumns,
        column_snapshot,
        interpolated,
    )
    from cryofem.models.land_ice.geometry.survey import CliffSurvey, MarineSurvey, Survey, bed_field
else:
    __getattr__ = on_first_use(__name__)
