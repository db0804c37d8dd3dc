"""What every ice-flow model offers: geometry in; velocity, heating and basal traction out."""

import logging
from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from cryofem.base import BoolArray, FloatArray, InputError, SolverError
from cryofem.forms import Geometry, basal_state
from cryofem.forms.elements import ColumnSpace, Profile, columns
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw, Glen, constant
from cryofem.meshes.columns import ExtrudedMesh, MapValues, Nodes
from cryofem.models.core import Stored
from cryofem.models.land_ice.flow.common.boundary import Boundary, Sides
from cryofem.models.land_ice.flow.common.flux import MassFlux
from cryofem.models.land_ice.flow.common.law_parameters import laws_of
from cryofem.models.land_ice.flow.common.nodal import resample
from cryofem.models.land_ice.geometry import Cover, Flotation, Sea, Survey, place_of_greatest
from cryofem.solvers import Convergence

_log = logging.getLogger("cryofem")
_FASTEST_GLACIER = 5e4  # m/yr, in a surge
_IMPOSSIBLE_SPEED = 1e6  # m/yr


@dataclass(frozen=True)
class Step:
    """A time step, as a flow model needs to know it.

    Attributes:
        length: In yr.
        gain, melt: The net gain of thickness, and the loss at the base, in m/yr at the vertices.
        anticipate: Whether the velocity may allow for the geometry at the step's end.
    """

    length: float
    gain: FloatArray
    melt: FloatArray
    anticipate: bool


class StressBalance(ABC):
    """The interface of the ice-flow models.

    Attributes:
        velocity: In m/yr. Models other than Stokes hold only its horizontal components.
    """

    _floats = False
    _has_fronts = True  # whether open water is left out of its equations
    _anticipates = False  # whether the weak form has the terms of FSSA

    def __init__(
        self,
        space: ColumnSpace,
        flow_law: FlowLaw | None,
        friction: FrictionLaw | None,
        frozen: MapValues | None,
        sides: Sides,
        constants: Constants | None,
    ) -> None:
        self.mesh: ExtrudedMesh = space.extruded
        self.velocity = fem.Function(space, name="velocity")
        self._space = space
        self._comm, self._setup_arrays = self.mesh.comm, self.mesh._arrays
        self._unknowns = [self.velocity]
        self._parameters: dict[str, tuple[fem.Function, str]] = {}  # inverted, with their units
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._flow_law = Glen() if flow_law is None else flow_law
        self._friction = friction
        self._constants = constants or Constants()
        self._geometry = Geometry(self.mesh, self._constants.sea_level)
        self._sigma = space.sigma if space.vertical_degree else self.mesh._interfaces
        self._boundary = Boundary(
            space, True if friction is None and not self._floats else frozen, sides
        )
        sea = Sea(self.mesh, self._geometry, self._boundary.open)
        self._survey = Survey(self.mesh, Flotation(self.mesh, self._constants, sea))
        self._survey.has_fronts = self._has_fronts
        self._body = self._survey.body  # on which the equations are posed
        self._has_warned_of_speed = False
        if not isinstance(self._flow_law, FlowLaw):
            raise InputError("flow_law must have a method viscosity(strain_rate), as Glen has")
        if friction is not None and not isinstance(friction, FrictionLaw):
            raise InputError("friction must have a method stress(base), as Weertman has")
        self._given_laws = laws_of(self)

    @abstractmethod
    def solve(self) -> Convergence:
        """Find the velocity for the mesh's present shape. Raises SolverError if that fails."""

    def _solve(self, _log_level: int, /) -> Convergence:
        return self.solve()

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
        """The greatest horizontal speed at a surface node with ice, in m/yr."""
        return float(self._comm.allreduce(self._surface_speeds().max(initial=0), op=MPI.MAX))

    def surface_velocity(self, points: ArrayLike) -> FloatArray:
        """(u, w) or (u, v, w) in m/yr at map points, a row for each, on every rank."""
        positions = self.mesh._map_points(points)
        return self._space.nodes.evaluate(self._full_velocity()[:, -1], positions)

    @property
    def _flotation(self) -> Flotation:
        return self._survey.flotation

    def _present_cover(self) -> Cover:
        return self._survey.cover(self.mesh._thickness)

    def _follow_cover(self) -> None:
        """Fit the equations and the velocity to the ice as it lies now."""
        return

    def _has_ice(self) -> BoolArray:
        """At the velocity's nodes, whether there is more ice than the mesh's film."""
        mesh, nodes = self.mesh, self._space.nodes
        thickness = nodes.interpolate(mesh._geometry_nodes, mesh._thickness)
        return thickness >= mesh._minimum_thickness * (1 - 1e-12)

    def _surface_speeds(self) -> FloatArray:
        horizontal = columns(self.velocity)[:, -1, : self.mesh._dimension]
        is_moved = self._has_ice() & self._body.nodes(self._space.nodes)
        return np.linalg.norm(horizontal, axis=1) * is_moved

    def _place_of_greatest(self, nodes: Nodes, sizes: FloatArray) -> str:
        return place_of_greatest(self.mesh, self._present_cover(), nodes, sizes)

    def _check_speed(self) -> None:
        """Refuse a speed that no ice can have, and warn once of one that no glacier has had."""
        fastest = self.max_surface_speed
        if fastest < (_IMPOSSIBLE_SPEED if self._has_warned_of_speed else _FASTEST_GLACIER):
            return
        place = self._place_of_greatest(self._space.nodes, self._surface_speeds())
        finding = f"the ice moves at {fastest:.2g} m/yr at {place}"
        if not fastest < _IMPOSSIBLE_SPEED:
            raise SolverError(f"{finding}, which no ice can")
        self._has_warned_of_speed = True
        _log.warning("%s, faster than any glacier: check the geometry and the laws there", finding)

    @property
    def _is_moving(self) -> bool:
        return bool(self.mesh.comm.allreduce(bool(self.velocity.x.array.any()), op=MPI.LOR))

    @property
    def _unknown_count(self) -> int:
        spaces = [unknown.function_space for unknown in self._unknowns]
        return int(sum(space.nodes.distribution.total * space.column_size for space in spaces))

    @property
    def _vertical_points(self) -> int:
        """Gauss points in a layer: enough for the velocity, and for the fields in the flow law."""
        viscosity = self._flow_law.viscosity(constant(1.0, self.velocity))
        fields = ufl.algorithms.extract_coefficients(ufl.as_ufl(viscosity))
        degrees = [getattr(field.function_space, "vertical_degree", 1) for field in fields]
        return max([self._space.vertical_degree + 1, *(k + 2 for k in degrees if k > 0)])

    @cached_property
    def _column_rule(self) -> Profile:
        return Profile.at_gauss_points(self.mesh._interfaces, self._vertical_points)

    def _stress_at_rate(self, strain_rate: Expr) -> Expr:
        return 2 * self._flow_law.viscosity(strain_rate) * strain_rate

    def _basal_stress(self, speed: Expr) -> Expr:
        if self._friction is None:
            return speed
        state = basal_state(speed, self._geometry, self._constants)
        return ufl.as_ufl(self._friction.stress(state))

    @abstractmethod
    def _start_step(self, step: Step, /) -> None:
        """Prepare `_mass_flux` for it."""

    @abstractmethod
    def _mass_flux(self) -> MassFlux: ...

    def _spreading(self, flux: MassFlux, thickness: FloatArray) -> FloatArray:
        """The flux's divergence in m/yr at the owned vertices, with what crosses the sides."""
        fluxes, own = flux(thickness, self.mesh._bed), slice(len(flux.leaving))
        crossing = np.where(flux.leaving > 0, thickness[own], self._inflow_thickness[own])
        inside = flux.dual.divergence(flux.on_edges(fluxes.halves, fluxes.values))
        return inside + flux.leaving * crossing / flux.dual.areas[own]

    @cached_property
    def _inflow_thickness(self) -> FloatArray:
        """At the vertices: that at its first use where a side's velocity is given, else zero."""
        is_inflow = self.mesh._nodes(1).interpolate(self._space.nodes, 1.0 * self._boundary.inflow)
        return self.mesh._thickness * is_inflow.round()

    def _present_flux(self) -> MassFlux:
        """Evaluated for the mesh as it stands."""
        self._follow_cover()
        mesh, flux = self.mesh, self._mass_flux()
        flux(mesh._thickness, mesh._surface.array - mesh._thickness)
        return flux

    def _state(self) -> dict[str, Stored]:
        arrays = {u.name: (columns(u), u.function_space.nodes) for u in self._unknowns}
        maps = {"thickness": self.mesh._thickness, **self._flotation.state()}
        maps |= {name: field.x.array for name, (field, _) in self._parameters.items()}
        arrays |= {name: (values, self.mesh._geometry_nodes) for name, values in maps.items()}
        units = {
            f"{name}_units": Stored(np.array(list(text.encode()), dtype=float))
            for name, (_, text) in self._parameters.items()
        }
        return units | {
            name: Stored(values, n.ids, n.owned) for name, (values, n) in arrays.items()
        }

    def _full_velocity(self, sigma: FloatArray | None = None) -> FloatArray:
        """With the vertical component, shape (nodes, levels, dimension + 1).

        Ice that has crossed a front has the front's velocity.
        """
        velocity = np.array(self._with_vertical(self._sigma if sigma is None else sigma), order="C")
        rows = velocity.reshape(len(velocity), velocity.shape[1] * velocity.shape[2])
        self._body.spread_outwards(self._space.nodes, rows)
        return velocity

    def _with_vertical(self, sigma: FloatArray) -> FloatArray:
        """Where it is not solved for, w = u · ∇z − div ∫ H u dσ along each level.

        On flat faces the divergence is the one that the thickness's equation uses.
        """
        mesh, space = self.mesh, self._space
        velocity = resample(columns(self.velocity), space, space.nodes, sigma)
        if space.width > mesh._dimension:
            return velocity
        nodes, vertices = space.nodes, mesh._nodes(1)
        elevation = mesh._elevation(nodes, sigma)
        if mesh._geometry_nodes is vertices:
            rule = self._column_rule
            spreading = self._present_flux().transport(rule).spreading
            below = vertices.distribution.with_ghosts(spreading @ rule.integration(sigma).T)
            divergence = nodes.interpolate(vertices, below)
        else:
            thickness = np.diff(mesh._elevation(nodes, np.array([0.0, 1.0])))[..., None]
            flux = thickness * (space.profile.integration(sigma) @ columns(self.velocity))
            divergence = np.einsum("nldd->nl", nodes.gradient(flux))
        along_level = np.sum(velocity * (nodes.gradient(elevation) + mesh._tilt), axis=2)
        return np.dstack([velocity, along_level - divergence])

    def _pressure(self) -> FloatArray | None:
        """In Pa at the velocity's nodes and levels, for a model that solves for it."""
        return None
