"""Elements and spaces on columns: a horizontal polynomial times a vertical one."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.forms.elements.cells import CellSpace
    from cryofem.forms.elements.control_volumes import ControlVolumes, MapMeasures
    from cryofem.forms.elements.points import point_field, set_points
    from cryofem.forms.elements.products import interior_element, vertical_basis
    from cryofem.forms.elements.spaces import ColumnSpace, columns, map_field
    from cryofem.forms.elements.vertical import Profile, gauss
else:
    __getattr__ = on_first_use(__name__)
