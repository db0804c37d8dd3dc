"""Where a glacier lies, the regions of it that need values, and the checks of a map there."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.glacier.area.domain import (
        Domain,
        cells_to_read,
        find_domain,
        open_source,
    )
    from cryofem.files.reading.glacier.area.regions import (
        Region,
        far_from_values,
        gaps_in,
        grid_points,
        require_cover,
        require_values,
    )
    from cryofem.files.reading.glacier.area.screening import (
        Screening,
        in_outline,
        require_no_faults,
        under_ice,
    )
else:
    __getattr__ = on_first_use(__name__)
