"""Strain and frictional heat, gathered from the cells into the vertices' columns."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from cryofem.forms.elements import ColumnSpace, Profile
from cryofem.kernels import VectorAssembler
from cryofem.meshes.columns import ColumnMesh, Measures
from cryofem.models.land_ice.flow.common import Heat
from cryofem.solvers import ReferenceVector


class ColumnHeating:
    """The projection of the heat onto the enthalpy's element, lumped horizontally.

    It keeps the total, and every moment that the enthalpy's own test functions take.
    """

    def __init__(
        self,
        mesh: ColumnMesh,
        measures: Measures,
        strain: Expr,
        friction: Expr,
        rule: Profile,
        *,
        reference: bool,
    ) -> None:
        assembler = ReferenceVector if reference else VectorAssembler
        space = ColumnSpace(mesh, 1, len(rule.heights) - 2)
        self._strain = assembler(strain * ufl.TestFunction(space) * measures.volume)
        on_bed = ufl.TestFunction(ColumnSpace(mesh, 1, 0))
        self._friction = assembler(friction * on_bed * measures.bed)
        basis = space.profile.interpolation_to(rule)
        self._projection = np.linalg.solve((basis * rule.weights) @ basis.T, basis)
        self._areas = space.nodes.areas[: space.nodes.owned, None]

    def __call__(self) -> Heat:
        heating = self._strain.assemble() @ self._projection / self._areas
        return Heat(heating, (self._friction.assemble() / self._areas)[:, 0])
