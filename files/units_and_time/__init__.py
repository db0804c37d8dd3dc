"""Units, calendars, and records through time."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.units_and_time.calendars import (
        Epoch,
        date_in_words,
        decimal_years,
        seconds_and_epoch,
    )
    from cryofem.files.units_and_time.time_cells import (
        is_climatology,
        require_order,
        seasons,
        summed_years,
        time_bounds,
        time_method,
    )
    from cryofem.files.units_and_time.timelines import Interpolation, Timeline
    from cryofem.files.units_and_time.units import convert, in_units, parse_quantity, unit_length
else:
    __getattr__ = on_first_use(__name__)
