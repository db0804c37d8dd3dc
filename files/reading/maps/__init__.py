"""Maps, their series through time and profiles along a line, from any format."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.maps.grids import (
        Screen,
        grid_format,
        missing_as,
        open_grid,
        read_grid,
        read_map,
        read_raster,
    )
    from cryofem.files.reading.maps.map_grid import (
        Change,
        Grid,
        changed,
        grid_origin,
        interpolated,
        patched,
        with_origin,
    )
    from cryofem.files.reading.maps.profiles import Line, read_line, read_profile
    from cryofem.files.reading.maps.regridding import as_grid
    from cryofem.files.reading.maps.series import GridSeries, open_series
    from cryofem.files.reading.maps.tables import map_points
    from cryofem.files.reading.maps.values import (
        Limits,
        Map,
        as_function,
        corners,
        filled,
        place,
        reaches,
        sample,
        within,
        without_absurd,
    )
else:
    __getattr__ = on_first_use(__name__)
