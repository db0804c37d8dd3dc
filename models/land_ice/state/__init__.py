"""What the processes of land ice read and write."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.state.midway import Midway
    from cryofem.models.land_ice.state.sheet_store import SheetStore
else:
    __getattr__ = on_first_use(__name__)
