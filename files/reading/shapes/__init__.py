"""Outlines and meshes in files, as polygons and footprints."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.shapes.footprints import (
        fill_outline,
        meshable,
        projected,
        read_footprint,
        read_mesh,
    )
    from cryofem.files.reading.shapes.outlines import OUTLINE_SUFFIXES, Outline, outline_in
else:
    __getattr__ = on_first_use(__name__)
