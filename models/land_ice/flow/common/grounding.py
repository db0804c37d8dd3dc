"""The boundary and the survey of a model whose ice always rests on its bed."""

from cryofem.forms.elements import ColumnSpace
from cryofem.meshes.columns import MapValues
from cryofem.models.land_ice.flow.common.boundary import Boundary, Sides
from cryofem.models.land_ice.flow.common.ice import Ice
from cryofem.models.land_ice.geometry import Flotation, Sea, Survey


def aground(
    ice: Ice, space: ColumnSpace, frozen: MapValues | None, sides: Sides, survey: type[Survey]
) -> tuple[Boundary, Survey]:
    """Without a friction law, the whole bed is frozen."""
    boundary = Boundary(space, True if ice.friction is None else frozen, sides)
    sea = Sea(ice.mesh, ice.geometry, boundary.open)
    return boundary, survey(ice.mesh, Flotation(ice.mesh, ice.constants, sea))
