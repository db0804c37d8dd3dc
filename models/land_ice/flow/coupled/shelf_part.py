"""The shallow-shelf equations on the part of a mesh that a coupled model gives them."""

import numpy as np
import ufl
from dolfinx import fem

from cryofem.forms.elements import ColumnSpace, columns
from cryofem.forms.laws import constant
from cryofem.meshes.columns import Measures
from cryofem.models.land_ice.flow.marine import FloatingFlow, ShallowShelf
from cryofem.models.land_ice.flow.viscous import ViscousFlow


class ShelfPart(ShallowShelf):
    """It shares the laws, the sea and the grounded part with the `whole` model.

    Unless a law or an extra term may vary with depth, the lowest layer stands in for all.
    """

    def __init__(self, whole: FloatingFlow, part: object) -> None:
        mesh = whole.mesh
        self._part, self._whole = part, whole
        viscosity = ufl.as_ufl(whole._flow_law.viscosity(constant(1.0, whole.velocity)))
        self._is_uniform = whole._extra_terms is None and not _may_vary_with_depth(viscosity)
        space = ColumnSpace(mesh, whole._space.nodes.degree, 0, mesh._dimension)
        laws = whole._flow_law, whole._friction
        ViscousFlow.__init__(
            self, space, *laws, None, "free", whole._constants, self._extra, whole._options, whole
        )
        self.velocity.name = "shelf_velocity"
        self._grounded, self._clearance, self._gap = whole._grounded, whole._clearance, whole._gap

    def _extra(self, u: fem.Function, v: ufl.Argument, measures: Measures) -> ufl.Form:
        terms = self._whole._extra_terms
        if terms is None:
            return ufl.Form([])
        return terms(ufl.as_vector([*u, 0]), ufl.as_vector([*v, 0]), measures)

    def _own_measures(self, horizontal: int, vertical: int) -> Measures:
        if self._is_uniform:
            parts = self._part, self._ice_part
            return self.mesh._measures(horizontal, 1, parts, lowest_for_all=True)
        return super()._own_measures(horizontal, vertical)

    def take_velocity(self, level: int | None = None) -> None:
        """The whole model's horizontal velocity: its mean over the depth, or that at a level."""
        space = self._whole._space
        weights = space.profile.weights if level is None else np.eye(space.levels)[level]
        columns(self.velocity)[:, 0] = weights @ columns(self._whole.velocity)[..., :-1]


def _may_vary_with_depth(expression: ufl.core.expr.Expr) -> bool:
    fields = ufl.algorithms.extract_coefficients(expression)
    positions = ufl.algorithms.extract_type(expression, ufl.classes.GeometricQuantity)
    return bool(positions) or any(getattr(f.function_space, "vertical_degree", 1) for f in fields)
