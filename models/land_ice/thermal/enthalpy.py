"""The heat of the ice, as users know it."""

from numpy.typing import ArrayLike

from cryofem.base import FloatArray, Front, behind
from cryofem.forms.laws import Constants
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.models.core import TermFunction
from cryofem.models.land_ice.forcing import Forcing
from cryofem.models.land_ice.thermal.columns import EnthalpyColumns


class Enthalpy(Front[EnthalpyColumns]):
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
        extra_terms: A function of the enthalpy, its test function v and the measures, whose form
            in J/yr is added to the residual: a heat source Q in J/(m³ yr) is −Q v over the volume.
            It may also have the parameters ``temperature``, ``melting_point`` and ``state``.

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
        extra_terms: TermFunction | None = None,
    ) -> None:
        self._inner = heat = EnthalpyColumns(
            behind(mesh),
            surface_temperature=surface_temperature,
            geothermal_flux=geothermal_flux,
            degree=degree,
            max_water_fraction=max_water_fraction,
            temperate_diffusivity=temperate_diffusivity,
            max_basal_water=max_basal_water,
            constants=constants or Constants(),
            start=start,
            extra_terms=extra_terms,
        )
        self.mesh, self.enthalpy, self.temperature = mesh, heat.enthalpy, heat.temperature
        self.homologous_temperature = heat.homologous_temperature
        self.water_fraction = heat.water_fraction

    def temperature_profile(self, point: ArrayLike, sigma: ArrayLike) -> FloatArray:
        """In K at a map point, at fractions `sigma` of the thickness above the base."""
        return self._inner.temperature_profile(point, sigma)
