"""The heat of cold and temperate ice, on elements of high vertical degree (Cuzzone et al. 2018)."""

import math

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from cryofem.base import SECONDS_PER_YEAR, BoolArray, FloatArray, InputError
from cryofem.forms import MELTING_POINT, Geometry, Thermodynamics
from cryofem.forms.elements import ColumnSpace, Profile, columns
from cryofem.forms.laws import Constants, require_positive
from cryofem.kernels import ColumnHeat, HeatProblem, IceProperties
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.models.core import Stored
from cryofem.models.land_ice.flow.common import Heat, Transport
from cryofem.models.land_ice.forcing import Forcing, boundary_value, step_mean, without_seasons

_COLDEST_SURFACE = 150.0  # K; anything lower was meant in °C
_STRONGEST_FLUX = 20.0  # W/m²; anything higher was meant in mW/m²
_MOST_LEVELS = 2000  # the kernel keeps a column on the stack
_UNLIMITED_HEAT = 1e30
_TEMPERATURE_SCALE = 100.0  # K


class Enthalpy:
    """The enthalpy of the ice, with melt and water at its base. `IceSheet` evolves it.

    Args:
        surface_temperature: In K: a number, or a function of ``x`` and the time as for `IceSheet`.
            Its seasons are averaged over a step, and over a year for a steady state.
        geothermal_flux: In W/m², likewise.
        degree: Of the vertical polynomials.
        max_water_fraction: More water drains to the bed at once. With 0 the ice is cold: its
            temperature is capped at the melting point, as in EISMINT2.
        temperate_diffusivity: As a fraction of that of cold ice.
        max_basal_water: In m; the rest runs off. What is stored can refreeze.
        start: The ice starts at the temperature that the surface has at this time, without seasons.

    Attributes:
        enthalpy: In J/kg, counted from 223.15 K.
        temperature, homologous_temperature, water_fraction: UFL, for a flow law. The homologous
            temperature in K is 273.15 at the melting point, whatever the pressure.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        *,
        surface_temperature: Forcing,
        geothermal_flux: Forcing,
        degree: int = 2,
        max_water_fraction: float = 0.01,
        temperate_diffusivity: float = 0.01,
        max_basal_water: float = 2.0,
        constants: Constants | None = None,
        start: float = 0.0,
    ) -> None:
        mesh._require_flat_faces("the enthalpy")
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
        self._constants = constants or Constants()
        self._laws = laws = Thermodynamics(self._constants)
        self._surface_temperature, self._geothermal_flux = surface_temperature, geothermal_flux
        self._max_basal_water = max_basal_water
        self._space = ColumnSpace(mesh, 1, degree)
        self._rule = Profile.at_gauss_points(mesh._interfaces, degree + 2)
        ice = IceProperties(
            diffusivity=laws.diffusivity,
            temperate_diffusivity=laws.diffusivity * temperate_diffusivity,
            melting=laws.cold_enthalpy(MELTING_POINT),
            melting_gradient=laws.melting_gradient * self._constants.heat_capacity,
            most_latent=max_water_fraction * self._constants.latent_heat,
        )
        self._kernel = ColumnHeat(mesh._dual, self._space.profile, degree + 2, ice)

        self.enthalpy = fem.Function(self._space, name="enthalpy")
        self._values = columns(self.enthalpy)[..., 0]
        self._rate = np.zeros_like(self._values)
        self._basal_water, self._melt_rate = np.zeros((2, len(self._values)))
        melting = laws.melting_point(np.outer(mesh._thickness, 1 - self._space.sigma))
        self._values[:] = np.minimum(
            self._surface_enthalpy(start)[:, None], laws.cold_enthalpy(melting)
        )

        melting_point = laws.melting_point(Geometry(mesh).depth)
        self.temperature: Expr = ufl.min_value(laws.cold_temperature(self.enthalpy), melting_point)
        self.homologous_temperature: Expr = self.temperature + MELTING_POINT - melting_point
        latent = ufl.max_value(self.enthalpy - laws.cold_enthalpy(melting_point), 0)
        self.water_fraction: Expr = latent / self._constants.latent_heat

    def temperature_profile(self, point: ArrayLike, sigma: ArrayLike) -> FloatArray:
        """In K at a map point, at fractions `sigma` of the thickness above the base."""
        position = self.mesh._map_points(point)
        if len(position) != 1:
            raise InputError(f"a profile is at one map point, not at {len(position)}")
        heights = np.array(sigma, dtype=float, ndmin=1)
        if not np.all((heights >= 0) & (heights <= 1)):
            raise InputError("sigma must lie between 0 (the base) and 1 (the surface)")
        nodes = self._space.nodes
        column = (
            self._space.profile.interpolation(heights) @ nodes.evaluate(self._values, position)[0]
        )
        depth = nodes.evaluate(self.mesh._thickness, position) * (1 - heights)
        return np.minimum(self._laws.cold_temperature(column), self._laws.melting_point(depth))

    def _phases(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """At the nodes: the temperature, its distance below melting, and the water fraction."""
        melting_point = self._laws.melting_point(
            np.outer(self.mesh._thickness, 1 - self._space.sigma)
        )
        excess = self._laws.cold_temperature(self._values) - melting_point
        water = np.maximum(excess, 0) * self._constants.heat_capacity / self._constants.latent_heat
        return melting_point + np.minimum(excess, 0), np.maximum(-excess, 0), water

    def _surface_enthalpy(self, start: float, step: float = math.inf) -> FloatArray:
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
        return self._laws.cold_enthalpy(temperature)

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

    def _rise(
        self, transport: Transport, thickening: FloatArray, sinking: FloatArray
    ) -> FloatArray:
        """W = −σ ∂H/∂t − ∫ div q dσ − basal melt: what the mass balance leaves to cross a level."""
        rise = transport.spreading @ self._rule.integration_to(self._rule)
        rise += np.outer(thickening, self._rule.sigma) + sinking[:, None]
        return -rise

    def _advance(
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
        mesh, constants, nodes = self.mesh, self._constants, self._space.nodes
        own = slice(nodes.owned)
        latent = constants.water_density * constants.latent_heat
        start = time if math.isinf(step) else time - step
        surface, previous = self._surface_enthalpy(start, step), self._values.copy()
        supplied = self._geothermal_heat(start, step)[own] + heat.friction
        is_shelf = np.broadcast_to(is_shelf, nodes.size)[own]
        supplied[is_shelf] = _UNLIMITED_HEAT
        problem = HeatProblem(
            density=transport.density,
            rise=rise,
            heating=heat.strain / constants.ice_density,
            thickness=mesh._thickness,
            storage=previous_thickness / step,
            basal_heat=(supplied + latent * self._basal_water[own] / step) / constants.ice_density,
            surface=surface,
            previous=previous,
        )
        is_ice = mesh._thickness >= mesh._minimum_thickness
        self._values[~is_ice] = surface[~is_ice, None]
        solved = np.flatnonzero(is_ice[own])
        elevation = mesh._surface.array[solved] + nodes.points[solved] @ mesh._tilt
        conducted = self._kernel.solve(problem, self._values, solved[np.argsort(-elevation)])

        melt = np.where(
            is_ice[own] & ~is_shelf, (supplied - constants.ice_density * conducted) / latent, 0
        )
        melt[np.abs(melt) < 1e-12] = 0
        self._melt_rate[:] = nodes.distribution.with_ghosts(melt)
        if math.isinf(step):
            self._basal_water[:] = np.where(self._melt_rate > 0, self._max_basal_water, 0)
            return 0.0
        water = np.where(is_ice, self._basal_water + step * self._melt_rate, 0)
        self._basal_water[:] = np.clip(water, 0, self._max_basal_water)

        rate = (self._values - previous) / step
        error = step / 2 * self._mean_kelvin(rate - self._rate)
        self._rate[:] = rate
        return error / _TEMPERATURE_SCALE

    def _mean_kelvin(self, enthalpy: FloatArray, power: int = 2) -> float:
        """The mean over the ice of a difference in enthalpy, in K; by default root mean square."""
        nodes, thickness = self._space.nodes, self.mesh._thickness
        total = nodes.integrate(
            thickness * (np.abs(enthalpy) ** power @ self._space.profile.weights)
        )
        return (total / (self.mesh.volume or 1)) ** (1 / power) / self._constants.heat_capacity

    def _state(self) -> dict[str, Stored]:
        nodes = self._space.nodes
        arrays = {
            "enthalpy": self._values,
            "enthalpy_rate": self._rate,
            "basal_water": self._basal_water,
            "basal_melt_rate": self._melt_rate,
        }
        return {name: Stored(values, nodes.ids, nodes.owned) for name, values in arrays.items()}
