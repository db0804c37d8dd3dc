"""The shallow-ice model, whose velocity needs no solve."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.shallow_ice.flow import ShallowIceFlow
else:
    __getattr__ = on_first_use(__name__)
