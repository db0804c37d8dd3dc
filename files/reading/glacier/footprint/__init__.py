"""A glacier's footprint, the names of its sides, and the conditions on them."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.glacier.footprint.meshing import create_footprint
    from cryofem.files.reading.glacier.footprint.sides import Side, Sides, choose_sides
else:
    __getattr__ = on_first_use(__name__)
