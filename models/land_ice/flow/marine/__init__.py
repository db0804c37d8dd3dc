"""Bases that may float, and the implicit step that moves them."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.land_ice.flow.marine.contact import InContact
    from cryofem.models.land_ice.flow.marine.floating import Floating
    from cryofem.models.land_ice.flow.marine.implicit_step import Implicit
    from cryofem.models.land_ice.flow.marine.schemes import Subgrid, shelf_scheme, stokes_scheme
else:
    __getattr__ = on_first_use(__name__)
