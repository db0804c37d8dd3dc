"""The shallow-ice model."""

from functools import cached_property
from numbers import Real

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import BoolArray, FloatArray, IntArray, SolverError
from cryofem.forms.elements import ColumnSpace, columns
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw, Glen, constant
from cryofem.kernels import ColumnSampler
from cryofem.meshes.columns import ExtrudedMesh, MapValues
from cryofem.models.land_ice.flow.common import Sides, Step, StressBalance
from cryofem.models.land_ice.flow.shallow_ice.inverse_laws import (
    UNRESISTED,
    ShearRate,
    SlidingSpeed,
)
from cryofem.models.land_ice.flow.shallow_ice.power_laws import stress_exponent
from cryofem.models.land_ice.flow.shallow_ice.shallow_flux import (
    IcyHalves,
    Mobility,
    Rim,
    ShallowFlux,
)
from cryofem.solvers import Convergence

_LEAST_STRESS = 100.0  # Pa: where the ice is level, laws are linearised about this


class ShallowIce(StressBalance):
    """The shear stress is −ρ g (s − z) ∇s, and the laws give the shear and the sliding from it.

    A law other than `Glen` is solved for its speed at the present stress. If it is no power law,
    then within a time step it acts as the power law of its attribute `exponent` (3 for flow and 1
    for friction if it has none).

    Args:
        sides: As for `Stokes`. Ice flows over a free side, and "no-slip" is the same wall as
            "free-slip". A given velocity sets the flux across its side.

    The other arguments are those of `Stokes`.
    """

    _has_fronts = False

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        constants: Constants | None = None,
    ) -> None:
        mesh._require_flat_faces("the shallow-ice model")
        space = ColumnSpace(mesh, 1, 2, mesh._dimension)
        super().__init__(space, flow_law, friction, frozen, sides, constants)
        self._weight = self._constants._ice_weight
        self._exponent = stress_exponent(self._flow_law, self._stress_at_rate, mesh, 3.0)
        self._sliding_exponent = stress_exponent(friction, self._basal_stress, mesh, 1.0)
        self._icy = IcyHalves(mesh._dual)
        self._has_inflow = bool(mesh.comm.allreduce(int(self._boundary.inflow.sum())))
        self._driving_stress = fem.Function(ColumnSpace(mesh, 1, 0))

        geometry = self._geometry
        self._stress = self._driving_stress * geometry.depth / geometry.thickness
        heights, self._shear_rate = self._column_rule.heights, None
        if type(self._flow_law) is Glen and isinstance(self._flow_law.exponent, Real):
            self._fluidity: Expr = constant(self._flow_law.rate_factor, self._stress)
        else:
            self._shear_rate = ShearRate(self._stress_at_rate, self._stress, mesh, heights)
            self._fluidity = self._shear_rate.value / self._stress**self._exponent
        self._sample_fluidity = ColumnSampler(self._fluidity, mesh, heights)
        self._sliding = None if friction is None else SlidingSpeed(self._basal_stress, mesh)
        self._unresisted_vertices = 0

    def solve(self) -> Convergence:
        """Evaluate the velocity at the vertices; nothing is iterated."""
        mesh, flux = self.mesh, self._mass_flux()
        flux(mesh._thickness, mesh._surface.array - mesh._thickness)
        velocity = flux.velocity(mesh._thickness, self._space.sigma)
        if mesh.comm.allreduce(self._unresisted_vertices):
            raise SolverError(
                "ShallowIce: the speed has no bound where the friction, "
                f"{type(self._friction).__name__}, cannot bear the driving stress. Such ice needs "
                "ShallowShelf, BlatterPattyn or Stokes"
            )
        before = self.velocity.x.array.copy()
        columns(self.velocity)[:] = self._space.nodes.distribution.with_ghosts(velocity)
        if self._has_inflow:
            given = self._boundary.inflow
            columns(self.velocity)[given] = self._given_velocity()[given]
        try:
            self._check_speed()
        except SolverError as failure:
            self.velocity.x.array[:] = before
            advice = "the speed has no bound; check the rate factor and the friction"
            raise SolverError(f"ShallowIce: {failure}: {advice}") from None
        return Convergence(0, 0)

    @property
    def strain_heating(self) -> Expr:
        return 2 * self._fluidity * self._stress ** (self._exponent + 1)

    @property
    def basal_traction(self) -> Expr:
        geometry = self._geometry
        return -self._weight * geometry.thickness * ufl.as_vector([*geometry.surface_slope, 0])

    def _has_ice(self) -> BoolArray:
        """Bare ground has no flux, so there is nothing to leave out."""
        return np.ones(len(self.mesh._thickness), dtype=bool)

    def _laws(self) -> tuple[FloatArray, FloatArray]:
        """At the vertices: (∂u/∂σ)/(H τ_b^n) up the column, and u_b/τ_b^m."""
        mesh = self.mesh
        on_map = self._space.nodes.gradient(mesh._surface.array) + mesh._tilt
        self._surface_slope = slope = on_map * mesh._dual.scales[:, None]
        stress = self._weight * mesh._thickness * np.linalg.norm(slope, axis=1)
        self._driving_stress.x.array[:] = np.maximum(stress, _LEAST_STRESS)
        if self._shear_rate is not None:
            self._shear_rate.require_solved(self._flow_law)
        fluidity = self._sample_fluidity(mesh._thickness > 0)
        shear = fluidity * (2 * (1 - self._column_rule.sigma) ** self._exponent)
        if self._sliding is None:
            return shear, np.zeros(len(shear))
        driving = self._driving_stress.x.array
        speed = self._sliding(driving, ~self._boundary.frozen)
        self._unresisted_vertices = int(np.sum((speed == UNRESISTED) & (stress > _LEAST_STRESS)))
        return shear, speed / driving**self._sliding_exponent

    def _start_step(self, _step: Step, /) -> None:
        """The flux needs no velocity."""

    def _mass_flux(self) -> ShallowFlux:
        shear, slipperiness = self._laws()
        n, m, profile = self._exponent, self._sliding_exponent, self._column_rule
        mobilities = [
            Mobility(shear @ (profile.weights * (1 - profile.sigma)) * self._weight**n, n + 2, n)
        ]
        if self._friction is not None:
            mobilities.append(Mobility(slipperiness * self._weight**m, m + 1, m))
        rim = self._rim()
        return ShallowFlux(self.mesh, mobilities, shear, profile, self._weight, rim, self._icy)

    def _given_velocity(self) -> FloatArray:
        velocity = fem.Function(self._space)
        self._boundary.impose(velocity)
        return columns(velocity)

    @cached_property
    def _free_side(self) -> tuple[IntArray, FloatArray, FloatArray]:
        """Its owned vertices, but for those with a given velocity; their lengths and normals."""
        nodes, (cells, facets) = self._space.nodes, np.nonzero(self._boundary.free)
        vectors = nodes.partition.facet_vectors(cells, facets) / nodes.dimension
        sums = np.zeros((nodes.size, nodes.dimension + 1))
        rows = np.column_stack([np.linalg.norm(vectors, axis=1), vectors])
        np.add.at(sums, nodes.of_facets(cells, facets), rows[:, None])
        vertices = np.flatnonzero(((sums[:, 0] > 0) & ~self._boundary.inflow)[: nodes.owned])
        lengths = sums[vertices, 0] / self.mesh._dual.scales[vertices]
        return vertices, lengths, sums[vertices, 1:] / sums[vertices, :1]

    def _rim(self) -> Rim:
        mesh, nodes = self.mesh, self._space.nodes
        given = np.zeros(nodes.size)
        if self._has_inflow:
            mean = self._space.profile.weights @ self._given_velocity()
            given = np.sum(mean * mesh._dual.outward, axis=1)
        vertices, lengths, normals = self._free_side
        bed = mesh._bed_slope.array.reshape(-1, nodes.dimension) * mesh._dual.scales[:, None]
        slopes = np.array([bed[vertices], self._surface_slope[vertices]])
        falls = np.maximum(-np.sum(slopes * normals, axis=2), 0)
        gentler = falls.argmin(axis=0), np.arange(len(vertices))
        descent = falls[gentler], np.linalg.norm(slopes[gentler], axis=1)
        return Rim(given[: nodes.owned], vertices, lengths, descent)
