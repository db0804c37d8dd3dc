"""What every ice-flow model offers: geometry in; velocity, heating and basal traction out."""

from abc import ABC, abstractmethod

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from cryofem.forms._constants import Constants
from cryofem.forms._geometry import Geometry
from cryofem.forms._laws import FlowLaw, FrictionLaw, Glen
from cryofem.forms._spaces import ColumnSpace, columns
from cryofem.meshes._arrays import FloatArray, IntArray
from cryofem.meshes._errors import InputError
from cryofem.meshes._extruded import ExtrudedMesh
from cryofem.models._columns import vertical_velocity
from cryofem.solvers._newton import Convergence


class StressBalance(ABC):
    """The interface of the ice-flow models.

    Attributes:
        velocity: In m/yr. Models other than Stokes hold only its horizontal components.
    """

    def __init__(
        self,
        space: ColumnSpace,
        flow_law: FlowLaw | None,
        friction: FrictionLaw | None,
        constants: Constants | None,
    ) -> None:
        self.mesh: ExtrudedMesh = space.extruded
        self.velocity = fem.Function(space, name="velocity")
        self._space = space
        self._unknowns = [self.velocity]
        self._flow_law = Glen() if flow_law is None else flow_law
        self._friction = friction
        self._constants = constants or Constants()
        self._geometry = Geometry(self.mesh)
        if not isinstance(self._flow_law, FlowLaw):
            raise InputError("flow_law must have a method viscosity(strain_rate), as Glen has")
        if friction is not None and not isinstance(friction, FrictionLaw):
            raise InputError("friction must have a method stress(base), as Weertman has")

    @abstractmethod
    def solve(self) -> Convergence:
        """Find the velocity for the mesh's present shape. Raises SolverError if that fails."""

    @property
    @abstractmethod
    def strain_heating(self) -> Expr:
        """τ : ε in Pa/yr, which is J m⁻³ yr⁻¹, as UFL."""

    @property
    @abstractmethod
    def basal_traction(self) -> Expr:
        """The shear stress of the ice on its bed in Pa, as a UFL vector for the bed's measure."""

    @property
    def max_surface_speed(self) -> float:
        """The greatest horizontal speed at a surface node, in m/yr."""
        speed = np.linalg.norm(columns(self.velocity)[:, -1, : self.mesh._dimension], axis=1)
        return float(self.mesh.comm.allreduce(speed.max(initial=0), op=MPI.MAX))

    def surface_velocity(self, points: ArrayLike) -> FloatArray:
        """(u, w) or (u, v, w) in m/yr at map points, a row for each, on every rank."""
        positions = np.array(points, dtype=float).reshape(-1, self.mesh._dimension)
        return self._space.nodes.evaluate(self._full_velocity()[:, -1], positions)

    @property
    def _unknown_count(self) -> int:
        spaces = [unknown.function_space for unknown in self._unknowns]
        return int(sum(space.nodes.distribution.total * space.column_size for space in spaces))

    def _state(self) -> dict[str, tuple[IntArray, FloatArray]]:
        """The geometry and the unknowns, as the ids of the owned nodes and a row for each."""
        mesh = self.mesh
        arrays = {
            "thickness": (mesh._geometry_nodes, mesh._thickness),
            "surface": (mesh._geometry_nodes, mesh._surface.array),
            **{u.name: (u.function_space.nodes, columns(u)) for u in self._unknowns},
        }
        return {name: (n.ids[: n.owned], rows[: n.owned]) for name, (n, rows) in arrays.items()}

    def _full_velocity(self) -> FloatArray:
        """With the vertical component, shape (nodes, levels, dimension + 1)."""
        values = columns(self.velocity)
        if values.shape[2] > self.mesh._dimension:
            return values
        return np.dstack([values, vertical_velocity(self._space, values)])

    def _pressure(self) -> FloatArray | None:
        """In Pa at the velocity's nodes and levels, for a model that solves for it."""
        return None
