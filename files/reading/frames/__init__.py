"""Where a map's values lie, and how they are interpolated to other points."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.frames.curved import Curved
    from cryofem.files.reading.frames.extents import positive_box
    from cryofem.files.reading.frames.frame import Everywhere, Frame, nearest_filled
    from cryofem.files.reading.frames.rasters import MOST_CELLS, Raster, Strip, averages
    from cryofem.files.reading.frames.rectangular import Rectangular, cell_edges
    from cryofem.files.reading.frames.sources import SELECTORS, TOP, Along, Area, MapSource
    from cryofem.files.reading.frames.stored_grid import Reader, StoredGrid, is_fill, on_axes
    from cryofem.files.reading.frames.triangles import Triangles
    from cryofem.files.reading.frames.vectors import components_along, directions, turned
else:
    __getattr__ = on_first_use(__name__)
