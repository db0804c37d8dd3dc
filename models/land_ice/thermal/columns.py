"""The heat of cold and temperate ice, on elements of high vertical degree (Cuzzone et al. 2018)."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from cryofem.base import (
    SECONDS_PER_YEAR,
    BoolArray,
    Field,
    FloatArray,
    InputError,
    IntArray,
    Snapshot,
)
from cryofem.forms import MELTING_POINT, Geometry, Thermodynamics
from cryofem.forms.elements import ColumnSpace, Profile, columns
from cryofem.forms.laws import Constants, require_positive
from cryofem.kernels import ColumnHeat, HeatProblem, IceProperties
from cryofem.meshes.columns import ColumnMesh, Nodes
from cryofem.models.core import Stored, TermFunction
from cryofem.models.land_ice.flow.common import Heat, Transport, resample
from cryofem.models.land_ice.forcing import Forcing, boundary_value, step_mean, without_seasons
from cryofem.models.land_ice.geometry import RATE, Fields, column_snapshot
from cryofem.models.land_ice.thermal.reference import ReferenceHeat
from cryofem.models.land_ice.thermal.terms import HeatTerms

_COLDEST_SURFACE = 150.0  # K; anything lower was meant in °C
_STRONGEST_FLUX = 20.0  # W/m²; anything higher was meant in mW/m²
_MOST_LEVELS = 2000  # the kernel keeps a column on the stack
_UNLIMITED_HEAT = 1e30
_TEMPERATURE_SCALE = 100.0  # K


class _Solver(Protocol):
    def solve(
        self, problem: HeatProblem, enthalpy: FloatArray, order: IntArray, /
    ) -> FloatArray: ...


class EnthalpyColumns:
    """What an `Enthalpy` is the front of.

    Attributes:
        values: Of the enthalpy, shape (vertices, levels).
        rule: The heights at which it takes the flow and its heat.
        is_reference: Whether it runs from its form. Its owner sets that before the first step.
    """

    def __init__(
        self,
        mesh: ColumnMesh,
        *,
        surface_temperature: Forcing,
        geothermal_flux: Forcing,
        degree: int,
        max_water_fraction: float,
        temperate_diffusivity: float,
        max_basal_water: float,
        constants: Constants,
        start: float,
        extra_terms: TermFunction | None,
    ) -> None:
        mesh.require_flat_faces("the enthalpy")
        if not isinstance(degree, int | np.integer) or degree < 1:
            raise InputError(f"degree must be a whole number of at least 1, not {degree!r}")
        if mesh.layers * degree > _MOST_LEVELS:
            raise InputError(f"layers times degree must not exceed {_MOST_LEVELS}")
        if not 0 <= max_water_fraction <= 1:
            raise InputError(f"max_water_fraction must lie in [0, 1], not {max_water_fraction}")
        if not max_basal_water >= 0:
            raise InputError(f"max_basal_water must be positive or zero, not {max_basal_water}")
        require_positive(temperate_diffusivity=temperate_diffusivity)
        self.mesh = mesh
        self.constants = constants
        self.laws = laws = Thermodynamics(self.constants)
        self._surface_temperature, self._geothermal_flux = surface_temperature, geothermal_flux
        self._max_basal_water = max_basal_water
        self.space = ColumnSpace(mesh, 1, degree)
        self.rule = Profile.at_gauss_points(mesh.interfaces, degree + 2)
        self._ice = IceProperties(
            diffusivity=laws.diffusivity,
            temperate_diffusivity=laws.diffusivity * temperate_diffusivity,
            melting=laws.cold_enthalpy(MELTING_POINT),
            melting_gradient=laws.melting_gradient * self.constants.heat_capacity,
            most_latent=max_water_fraction * self.constants.latent_heat,
        )

        self.enthalpy = fem.Function(self.space, name="enthalpy")
        self.values = columns(self.enthalpy)[..., 0]
        self._rate = np.zeros_like(self.values)
        self.basal_water, self.melt_rate = np.zeros((2, len(self.values)))
        melting = laws.melting_point(np.outer(mesh.thickness, 1 - self.space.sigma))
        self.values[:] = np.minimum(
            self.surface_enthalpy(start)[:, None], laws.cold_enthalpy(melting)
        )

        melting_point = laws.melting_point(Geometry(mesh).depth)
        self.temperature: Expr = ufl.min_value(laws.cold_temperature(self.enthalpy), melting_point)
        self.homologous_temperature: Expr = self.temperature + MELTING_POINT - melting_point
        latent = ufl.max_value(self.enthalpy - laws.cold_enthalpy(melting_point), 0)
        self.water_fraction: Expr = latent / self.constants.latent_heat

        self.is_reference = False
        inputs = {"temperature": self.temperature, "melting_point": melting_point}
        self.terms = None
        if extra_terms is not None:
            self.terms = HeatTerms(extra_terms, self.enthalpy, constants.ice_density, inputs)

    @cached_property
    def solver(self) -> _Solver:
        """Making it raises InputError if the added terms give no form."""
        if self.terms is not None:
            return self.terms.solver(self._ice, self.rule, reference=self.is_reference)
        if self.is_reference:
            return ReferenceHeat(self.enthalpy, self._ice)
        return ColumnHeat(self.mesh.dual, self.space.profile, len(self.rule.heights), self._ice)

    def temperature_profile(self, point: ArrayLike, sigma: ArrayLike) -> FloatArray:
        position = self.mesh.map_points(point)
        if len(position) != 1:
            raise InputError(f"a profile is at one map point, not at {len(position)}")
        heights = np.array(sigma, dtype=float, ndmin=1)
        if not np.all((heights >= 0) & (heights <= 1)):
            raise InputError("sigma must lie between 0 (the base) and 1 (the surface)")
        nodes = self.space.nodes
        column = (
            self.space.profile.interpolation(heights) @ nodes.evaluate(self.values, position)[0]
        )
        depth = nodes.evaluate(self.mesh.thickness, position) * (1 - heights)
        return np.minimum(self.laws.cold_temperature(column), self.laws.melting_point(depth))

    def phases(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """At the nodes: the temperature, its distance below melting, and the water fraction."""
        melting_point = self.laws.melting_point(np.outer(self.mesh.thickness, 1 - self.space.sigma))
        excess = self.laws.cold_temperature(self.values) - melting_point
        water = np.maximum(excess, 0) * self.constants.heat_capacity / self.constants.latent_heat
        return melting_point + np.minimum(excess, 0), np.maximum(-excess, 0), water

    def surface_enthalpy(self, start: float, step: float = math.inf) -> FloatArray:
        forcing, name = self._surface_temperature, "surface_temperature"
        if math.isinf(step):
            temperature = without_seasons(forcing, self.mesh, start, name, ceiling=MELTING_POINT)
        else:
            temperature = boundary_value(
                forcing, self.mesh, start, step, name, ceiling=MELTING_POINT
            )
        if self.mesh.comm.allreduce(int(np.sum(temperature < _COLDEST_SURFACE))):
            raise InputError(
                f"surface_temperature is below {_COLDEST_SURFACE:g} K; it is not in °C"
            )
        return self.laws.cold_enthalpy(temperature)

    def _geothermal_heat(self, start: float, step: float) -> FloatArray:
        forcing, name = self._geothermal_flux, "geothermal_flux"
        if math.isinf(step):
            flux = without_seasons(forcing, self.mesh, start, name)
        else:
            flux = step_mean(forcing, self.mesh, start, step, name)
        if self.mesh.comm.allreduce(int(np.sum(np.abs(flux) > _STRONGEST_FLUX))):
            raise InputError(
                f"geothermal_flux exceeds {_STRONGEST_FLUX:g} W/m²; it is not in mW/m²"
            )
        return flux * SECONDS_PER_YEAR

    def rise(self, transport: Transport, thickening: FloatArray, sinking: FloatArray) -> FloatArray:
        """W = −σ ∂H/∂t − ∫ div q dσ − basal melt: what the mass balance leaves to cross a level."""
        rise = transport.spreading @ self.rule.integration_to(self.rule)
        rise += np.outer(thickening, self.rule.sigma) + sinking[:, None]
        return -rise

    def advance(
        self,
        transport: Transport,
        heat: Heat,
        rise: FloatArray,
        previous_thickness: FloatArray,
        time: float,
        step: float,
        is_shelf: BoolArray | bool = False,
    ) -> float:
        """One implicit step onto the mesh's present geometry; with an infinite one, a steady state.

        The step ends at `time`; a steady state has the climate at `time`, without its seasons.
        The sea holds a shelf's base at the melting point. Returns the error, relative to 100 K.
        """
        mesh, constants, nodes = self.mesh, self.constants, self.space.nodes
        own = slice(nodes.owned)
        latent = constants.water_density * constants.latent_heat
        start = time if math.isinf(step) else time - step
        surface, previous = self.surface_enthalpy(start, step), self.values.copy()
        supplied = self._geothermal_heat(start, step)[own] + heat.friction
        is_shelf = np.broadcast_to(is_shelf, nodes.size)[own]
        supplied[is_shelf] = _UNLIMITED_HEAT
        problem = HeatProblem(
            density=transport.density,
            rise=rise,
            heating=heat.strain / constants.ice_density,
            thickness=mesh.thickness,
            storage=previous_thickness / step,
            basal_heat=(supplied + latent * self.basal_water[own] / step) / constants.ice_density,
            surface=surface,
            previous=previous,
        )
        is_ice = mesh.thickness >= mesh.minimum_thickness
        self.values[~is_ice] = surface[~is_ice, None]
        solved = np.flatnonzero(is_ice[own])
        elevation = mesh.surface.array[solved] + nodes.points[solved] @ mesh.tilt
        conducted = self.solver.solve(problem, self.values, solved[np.argsort(-elevation)])

        melt = np.where(
            is_ice[own] & ~is_shelf, (supplied - constants.ice_density * conducted) / latent, 0
        )
        melt[np.abs(melt) < 1e-12] = 0
        self.melt_rate[:] = nodes.distribution.with_ghosts(melt)
        if math.isinf(step):
            self.basal_water[:] = np.where(self.melt_rate > 0, self._max_basal_water, 0)
            return 0.0
        water = np.where(is_ice, self.basal_water + step * self.melt_rate, 0)
        self.basal_water[:] = np.clip(water, 0, self._max_basal_water)

        rate = (self.values - previous) / step
        error = step / 2 * self.mean_kelvin(rate - self._rate)
        self._rate[:] = rate
        return error / _TEMPERATURE_SCALE

    def mean_kelvin(self, enthalpy: FloatArray, power: int = 2) -> float:
        """The mean over the ice of a difference in enthalpy, in K; by default root mean square."""
        nodes, thickness = self.space.nodes, self.mesh.thickness
        total = nodes.integrate(
            thickness * (np.abs(enthalpy) ** power @ self.space.profile.weights)
        )
        return (total / (self.mesh.volume or 1)) ** (1 / power) / self.constants.heat_capacity

    def fields(self, nodes: Nodes, sigma: FloatArray, /) -> Fields:
        space = self.space
        temperature, below_melting, water = (
            resample(values, space, nodes, sigma) for values in self.phases()
        )
        melt, stored = (
            nodes.interpolate(space.nodes, v) for v in (self.melt_rate, self.basal_water)
        )
        homologous = MELTING_POINT - below_melting[:, 0]
        return {
            "temperature": Field(temperature, "K", "ice temperature", "land_ice_temperature"),
            "water_fraction": Field(water, "1", "mass fraction of liquid water"),
            "basal_temperature": Field(
                homologous, "K", "pressure-corrected temperature at the base"
            ),
            "basal_melt_rate": Field(melt, RATE, "basal melt and drainage, as water"),
            "basal_water": Field(stored, "m", "water stored at the bed"),
        }

    def settle(self) -> None:
        """It has no state of its own to follow."""

    def snapshot(self) -> Snapshot:
        return column_snapshot([self], {})

    def stored(self) -> dict[str, Stored]:
        nodes = self.space.nodes
        arrays = {
            "enthalpy": self.values,
            "enthalpy_rate": self._rate,
            "basal_water": self.basal_water,
            "basal_melt_rate": self.melt_rate,
        }
        return {name: Stored(values, nodes.ids, nodes.owned) for name, values in arrays.items()}
