"""A user's sea ice, read from its files and checked: its cells, its ice, its wind and its ocean."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.sea_ice.region import read_sea_ice
else:
    __getattr__ = on_first_use(__name__)
