"""The shallow-shelf model."""

from mpi4py import MPI
import ufl
from ufl.core.expr import Expr

from cryofem.base import FloatArray
from cryofem.forms import blatter_pattyn
from cryofem.forms.elements import ColumnSpace
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw
from cryofem.meshes.columns import ExtrudedMesh, MapValues
from cryofem.models.land_ice.flow.common import Sides, Step
from cryofem.models.land_ice.flow.marine.floating_flow import FloatingFlow
from cryofem.models.land_ice.flow.viscous import ExtraTerms
from cryofem.solvers import SolverOptions


class ShallowShelf(FloatingFlow):
    """Ice streams and shelves, whose velocity does not change with depth.

    The base that the mesh was given is the bed. Ice too thin to rest on it is lifted to float.
    One layer is enough, unless the flow law varies with depth.

    Args:
        friction: Acts on grounded ice, which needs one.
        degree: Of the velocity, 1 or 2.
        subgrid: Whether a cell that the grounding line cuts has friction on its grounded part
            (Seroussi et al. 2014); otherwise it has none.

    The other arguments are those of `Stokes`.
    """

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
        self._prepare_grounding(subgrid=subgrid)

    def _start_step(self, step: Step, /) -> None:
        """Where the ice moves less than a cell in the step, friction stays on the same part.

        On a plain at flotation it would otherwise jump between the iterations without end.
        """
        if step.anticipate and self._is_moving and self._cells_crossed(step.length) < 1:
            self._fix_contact()
            with self._grounded.holding():
                self._implicit_step(step)
        else:
            super()._start_step(step)

    def _cells_crossed(self, duration: float) -> float:
        nodes = self._space.nodes
        widths = (nodes.dimension * nodes._cell_sizes) ** (1 / nodes.dimension)
        rates = self._surface_speeds()[nodes.cell_nodes] / widths[:, None]
        return duration * float(self.mesh.comm.allreduce(rates.max(initial=0), op=MPI.MAX))

    def _end_of_step(self, thickness: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        return self._flotation.base(thickness), []

    def _strain_rate(self, u: Expr) -> Expr:
        return blatter_pattyn.strain_rate(u)

    def _sliding_velocity(self, u: Expr) -> Expr:
        return ufl.as_vector([*u, 0])

    @property
    def _contact(self) -> Expr:
        """Per unit of the map's area."""
        return -self._grounded.factor * ufl.FacetNormal(self.mesh.domain)[self.mesh._dimension]

    def _weak_form(self, viscosity: Expr) -> list[ufl.Form]:
        v = ufl.TestFunction(self._space)
        return [
            blatter_pattyn.stress_divergence(self.velocity, v, viscosity) * self._measures.volume
        ]
