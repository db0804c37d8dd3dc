"""The shallow-ice model."""

from functools import cached_property
from numbers import Real

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from cryofem.base import BoolArray, FloatArray, InputError, IntArray, SolverError
from cryofem.forms import Mobility, shallow_ice
from cryofem.forms.elements import ColumnSpace, columns
from cryofem.forms.laws import Glen, constant, specific_weight
from cryofem.kernels import ColumnSampler
from cryofem.meshes.columns import MapValues
from cryofem.models.land_ice.flow.common import Carriage, Flow, Ice, Sides, Step, aground
from cryofem.models.land_ice.flow.shallow_ice.inverse_laws import (
    UNRESISTED,
    ShearRate,
    SlidingSpeed,
)
from cryofem.models.land_ice.flow.shallow_ice.power_laws import stress_exponent
from cryofem.models.land_ice.flow.shallow_ice.shallow_flux import (
    IcyHalves,
    Rim,
    ShallowFlux,
)
from cryofem.models.land_ice.flow.shallow_ice.shallow_form import FluxOfForm, ShallowForm
from cryofem.models.land_ice.geometry import Survey
from cryofem.solvers import Convergence, SolverOptions

_LEAST_STRESS = 100.0  # Pa: where the ice is level, laws are linearised about this


class _Response:
    """How the laws answer the shallow-ice stress. Its fluidity is 1/(2 η τ^(n − 1))."""

    def __init__(self, ice: Ice, heights: FloatArray) -> None:
        mesh, law, geometry = ice.mesh, ice.flow_law, ice.geometry
        self.exponent = stress_exponent(law, ice.stress_at_rate, mesh, 3.0)
        self.sliding_exponent = stress_exponent(ice.friction, ice.basal_stress, mesh, 1.0)
        self.driving_stress = fem.Function(ColumnSpace(mesh, 1, 0))
        self.stress = self.driving_stress * geometry.depth / geometry.thickness
        self.shear_rate = None
        if type(law) is Glen and isinstance(law.exponent, Real):
            self.fluidity: Expr = constant(law.rate_factor, self.stress)
        else:
            self.shear_rate = ShearRate(ice.stress_at_rate, self.stress, mesh, heights)
            self.fluidity = self.shear_rate.value / self.stress**self.exponent
        self.sample_fluidity = ColumnSampler(self.fluidity, mesh, heights)
        self.sliding = None if ice.friction is None else SlidingSpeed(ice.basal_stress, mesh)


class ShallowIceFlow(Flow):
    """Its flux follows from the surface's slope, and its velocity from the flux."""

    def __init__(
        self, ice: Ice, frozen: MapValues | None, sides: Sides, options: SolverOptions | None
    ) -> None:
        mesh, self.options = ice.mesh, options or SolverOptions()
        if self.options != SolverOptions(reference=self.options.reference):
            raise InputError(f"{ice.name} solves no system: of the solver it takes only reference")
        mesh.require_flat_faces("the shallow-ice model")
        space = ColumnSpace(mesh, 1, 2, mesh.dimension)
        velocity = fem.Function(space, name="velocity")
        super().__init__(ice, [velocity], *aground(ice, space, frozen, sides, Survey))
        self._weight = specific_weight(ice.constants)
        self._icy = IcyHalves(mesh.dual)
        self._has_inflow = bool(mesh.comm.allreduce(int(self.boundary.inflow.sum())))
        self._unresisted_vertices = 0

    @cached_property
    def _response(self) -> _Response:
        return _Response(self.ice, self._column_rule.heights)

    def _read_laws(self) -> None:
        vars(self).pop("_response", None)
        _ = self._response

    def catch_up(self) -> None:
        self.solve()

    def solve(self, _log_level: int = 0, /) -> Convergence:
        """Evaluate the velocity at the vertices; nothing is iterated."""
        mesh, flux = self.mesh, self.mass_flux()
        flux.settle(mesh.thickness, mesh.surface.array - mesh.thickness)
        velocity = flux.velocity(mesh.thickness, self.space.sigma)
        if mesh.comm.allreduce(self._unresisted_vertices):
            raise SolverError(
                "ShallowIce: the speed has no bound where the friction, "
                f"{type(self.ice.friction).__name__}, cannot bear the driving stress. Such ice "
                "needs ShallowShelf, BlatterPattyn or Stokes"
            )
        before = self.velocity.x.array.copy()
        columns(self.velocity)[:] = self.space.nodes.distribution.with_ghosts(velocity)
        if self._has_inflow:
            given = self.boundary.inflow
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
        return 2 * self._response.fluidity * self._response.stress ** (self._response.exponent + 1)

    @property
    def basal_traction(self) -> Expr:
        geometry = self.ice.geometry
        return -self._weight * geometry.thickness * ufl.as_vector([*geometry.surface_slope, 0])

    def _has_ice(self) -> BoolArray:
        """Bare ground has no flux, so there is nothing to leave out."""
        return np.ones(len(self.mesh.thickness), dtype=bool)

    def _mobility(self) -> tuple[FloatArray, FloatArray]:
        """At the vertices: (∂u/∂σ)/(H τ_b^n) up the column, and u_b/τ_b^m."""
        mesh = self.mesh
        on_map = self.space.nodes.gradient(mesh.surface.array) + mesh.tilt
        self._surface_slope = slope = on_map * mesh.dual.scales[:, None]
        stress = self._weight * mesh.thickness * np.linalg.norm(slope, axis=1)
        self._response.driving_stress.x.array[:] = np.maximum(stress, _LEAST_STRESS)
        if self._response.shear_rate is not None:
            self._response.shear_rate.require_solved(self.ice.flow_law)
        fluidity = self._response.sample_fluidity(mesh.thickness > 0)
        shear = shallow_ice.shear(fluidity, self._column_rule.sigma, self._response.exponent)
        if self._response.sliding is None:
            return shear, np.zeros(len(shear))
        driving = self._response.driving_stress.x.array
        speed = self._response.sliding(driving, ~self.boundary.frozen)
        self._unresisted_vertices = int(np.sum((speed == UNRESISTED) & (stress > _LEAST_STRESS)))
        return shear, speed / driving**self._response.sliding_exponent

    def carry(self, _step: Step, /) -> Carriage:
        """The flux needs no velocity."""
        return Carriage(self.mass_flux())

    def mass_flux(self) -> ShallowFlux:
        shear, slipperiness = self._mobility()
        profile = self._column_rule
        per_stress = shear @ (profile.weights * (1 - profile.sigma)), slipperiness
        mobilities = [
            Mobility(k * self._weight**n, p, n)
            for k, (p, n) in zip(per_stress, self._powers(), strict=False)
        ]
        arguments = self.mesh, mobilities, shear, profile, self._weight, self._rim(), self._icy
        if self.options.reference:
            return FluxOfForm(self.flux_form, *arguments)
        return ShallowFlux(*arguments)

    @cached_property
    def flux_form(self) -> ShallowForm:
        return ShallowForm(self.mesh, self.inflow_thickness, self._powers())

    def _powers(self) -> list[tuple[float, float]]:
        """Of the thickness and of the slope, in the deformation and in any sliding."""
        n, m = self._response.exponent, self._response.sliding_exponent
        return [(n + 2, n)] if self.ice.friction is None else [(n + 2, n), (m + 1, m)]

    def _given_velocity(self) -> FloatArray:
        velocity = fem.Function(self.space)
        self.boundary.impose(velocity)
        return columns(velocity)

    @cached_property
    def _free_side(self) -> tuple[IntArray, FloatArray, FloatArray]:
        """Its owned vertices, but for those with a given velocity; their lengths and normals."""
        nodes, (cells, facets) = self.space.nodes, np.nonzero(self.boundary.free)
        vectors = nodes.partition.facet_vectors(cells, facets) / nodes.dimension
        sums = np.zeros((nodes.size, nodes.dimension + 1))
        rows = np.column_stack([np.linalg.norm(vectors, axis=1), vectors])
        np.add.at(sums, nodes.of_facets(cells, facets), rows[:, None])
        vertices = np.flatnonzero(((sums[:, 0] > 0) & ~self.boundary.inflow)[: nodes.owned])
        lengths = sums[vertices, 0] / self.mesh.dual.scales[vertices]
        return vertices, lengths, sums[vertices, 1:] / sums[vertices, :1]

    def _rim(self) -> Rim:
        mesh, nodes = self.mesh, self.space.nodes
        given = np.zeros(nodes.size)
        if self._has_inflow:
            mean = self.space.profile.weights @ self._given_velocity()
            given = np.sum(mean * mesh.dual.outward, axis=1)
        vertices, lengths, normals = self._free_side
        bed = mesh.bed_slope.array.reshape(-1, nodes.dimension) * mesh.dual.scales[:, None]
        slopes = np.array([bed[vertices], self._surface_slope[vertices]])
        falls = np.maximum(-np.sum(slopes * normals, axis=2), 0)
        gentler = falls.argmin(axis=0), np.arange(len(vertices))
        descent = falls[gentler], np.linalg.norm(slopes[gentler], axis=1)
        return Rim(given[: nodes.owned], vertices, lengths, descent)
