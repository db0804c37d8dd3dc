"""The sea ice's forms as DOLFINx evaluates them, on each rank's strip of the grid."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.models.sea_ice.reference.added_term import AddedTerm
    from cryofem.models.sea_ice.reference.assembly import nodal_function
    from cryofem.models.sea_ice.reference.momentum import ReferenceMevp
    from cryofem.models.sea_ice.reference.transport import ReferenceTransport
else:
    __getattr__ = on_first_use(__name__)
