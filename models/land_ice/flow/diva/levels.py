"""A law's UFL at one height of the columns, as a field on the map."""

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import InputError
from cryofem.forms.elements import CellSpace, ColumnSpace, columns
from cryofem.models.land_ice.flow.common import Ice


class Levels:
    """Each field that varies with depth has a stand-in at each height, which `refresh` fills."""

    def __init__(self, ice: Ice) -> None:
        self._ice = ice
        self._stand_ins: dict[fem.Function, dict[float, fem.Function]] = {}

    def at(self, expression: Expr, sigma: float) -> Expr:
        """`sigma` is the height above the base, as a fraction of the thickness."""
        expression, geometry = ufl.as_ufl(expression), self._ice.geometry
        *across, _ = geometry.position
        mapping = {
            geometry.position: ufl.as_vector([*across, geometry.base + sigma * geometry.thickness])
        }
        for field in ufl.algorithms.extract_coefficients(expression):
            if self._varies_with_depth(field):
                mapping[field] = self._stand_in(field, sigma)
        for gradient in ufl.algorithms.extract_type(expression, ufl.classes.Grad):
            if mapping.keys() & {*ufl.corealg.traversal.traverse_unique_terminals(gradient)}:
                raise InputError(
                    f"{self._ice.name}: a law may not use the gradient of a field that varies with "
                    "depth. Use BlatterPattyn"
                )
        return ufl.replace(expression, mapping)

    def refresh(self) -> None:
        for field, stand_ins in self._stand_ins.items():
            values = field.function_space.profile.interpolation(np.array([*stand_ins])) @ columns(
                field
            )
            for level, stand_in in enumerate(stand_ins.values()):
                columns(stand_in)[:, 0] = values[:, level]

    def _varies_with_depth(self, field: fem.Function) -> bool:
        space = field.function_space
        if not isinstance(space, ColumnSpace | CellSpace):
            raise InputError(
                f"{self._ice.name}: a law may use only map fields, the state's fields and the "
                "enthalpy's. Use BlatterPattyn for a function of another space"
            )
        return isinstance(space, ColumnSpace) and space.vertical_degree > 0

    def _stand_in(self, field: fem.Function, sigma: float) -> fem.Function:
        stand_ins, space = self._stand_ins.setdefault(field, {}), field.function_space
        if sigma not in stand_ins:
            width = space.width if field.ufl_shape else None
            stand_ins[sigma] = fem.Function(
                ColumnSpace(space.extruded, space.nodes.degree, 0, width)
            )
        return stand_ins[sigma]
