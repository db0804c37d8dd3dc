"""Inputs that change with time, and their means over a step."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.forcing.sampling import (
        Forcing,
        RecordedForcing,
        boundary_value,
        sea_level_after,
        step_mean,
        without_seasons,
    )
else:
    __getattr__ = on_first_use(__name__)
