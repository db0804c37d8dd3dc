"""Finding a map, its coordinates and its projection in a NetCDF file."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.netcdf.coordinates import (
        TIME_NAME,
        counts_from_a_date,
        is_time,
        units_of,
    )
    from cryofem.files.reading.netcdf.grids import open_netcdf, read_along_x, read_triangles
    from cryofem.files.reading.netcdf.variables import located, open_for, origin_of
else:
    __getattr__ = on_first_use(__name__)
