"""The shallow-shelf model."""

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.forms import _blatter_pattyn as blatter_pattyn
from cryofem.forms import _shallow_shelf as shallow_shelf
from cryofem.forms._constants import Constants
from cryofem.forms._laws import FlowLaw, FrictionLaw
from cryofem.forms._spaces import ColumnSpace
from cryofem.meshes._errors import InputError
from cryofem.meshes._extruded import ExtrudedMesh
from cryofem.meshes._nodes import MapValues
from cryofem.models.flow._boundary import Sides
from cryofem.models.flow._viscous_flow import ExtraTerms, ViscousFlow
from cryofem.solvers._newton import Convergence, SolverOptions


class ShallowShelf(ViscousFlow):
    """Ice streams and shelves, whose velocity does not change with depth.

    The base that the mesh was given is the bed. Ice too thin to rest on it is lifted to float.
    One layer is enough, unless the flow law varies with depth.

    Args:
        friction: Acts on grounded ice, which needs one.
        degree: Of the velocity, 1 or 2.
        subgrid: Whether a cell that the grounding line cuts has friction by its grounded share
            (Seroussi et al. 2014); otherwise it has none.

    The other arguments are those of `Stokes`.
    """

    _floats = True

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        degree: int = 1,
        subgrid: bool = True,
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        mesh._require_flat_faces("the shallow-shelf model")
        space = ColumnSpace(mesh, degree, 0, mesh._dimension)
        super().__init__(space, flow_law, friction, frozen, sides, constants, extra_terms, solver)
        self._subgrid = subgrid
        self._grounded = fem.Function(fem.functionspace(mesh.domain, ("DG", 0)))
        self._float()

    def _float(self) -> None:
        mesh = self.mesh
        mesh._set_extent(self._flotation.base(mesh._thickness) + mesh._thickness, mesh._thickness)
        fractions = self._flotation.grounded_fractions(mesh._thickness)
        if self._friction is None and mesh.comm.allreduce(np.count_nonzero(fractions)):
            raise InputError("grounded ice needs a friction law in the shallow-shelf model")
        shares = np.repeat(fractions if self._subgrid else np.floor(fractions), mesh.layers)
        self._grounded.x.array[self._grounded.function_space.dofmap.list[:, 0]] = shares

    def _solve(self, log_level: int) -> Convergence:
        self._float()
        return super()._solve(log_level)

    def _strain_rate(self, u: Expr) -> Expr:
        return blatter_pattyn.strain_rate(u)

    def _sliding_velocity(self, u: Expr) -> Expr:
        return ufl.as_vector([*u, 0])

    @property
    def _contact(self) -> Expr:
        """Per unit of the map's area."""
        return -self._grounded * self._geometry.bed_normal[self.mesh._dimension]

    def _front(self, v: Expr) -> ufl.Form:
        return (
            shallow_shelf.front_pressure(v, self._geometry, self._constants)
            * self._measures.sides()
        )

    def _weak_form(self, viscosity: Expr) -> list[ufl.Form]:
        v = ufl.TestFunction(self._space)
        return [
            blatter_pattyn.stress_divergence(self.velocity, v, viscosity) * self._measures.volume
        ]
