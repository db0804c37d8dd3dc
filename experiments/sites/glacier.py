"""A glacier or an ice sheet from its files, for a script."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from mpi4py import MPI
from numpy.typing import ArrayLike

from cryofem.base import FloatArray, InputError
from cryofem.experiments.sites.climate import Climate
from cryofem.experiments.sites.glacier_arguments import checked_inputs, checked_sides
from cryofem.experiments.sites.glacier_site import GlacierSite, vertices_of
from cryofem.experiments.sites.guards import GuardedForcing, Span
from cryofem.experiments.sites.memory import require_room
from cryofem.files.reading.glacier.ice import base, surface_elevation
from cryofem.files.reading.inputs import (
    BELOW_ANY_BED,
    ERROR_INPUTS,
    GEOMETRY_INPUTS,
    MASS_BALANCE_INPUTS,
    SPEED_INPUTS,
    File,
    require_choice,
    require_flags,
    require_kind,
)
from cryofem.files.reading.maps import as_function
from cryofem.forms.laws import Constants
from cryofem.meshes.columns import ExtrudedMesh
from cryofem.models.land_ice.forcing import RecordedForcing

_PARTS = {
    "mass_balance": MASS_BALANCE_INPUTS,
    "surface_temperature": ("surface_temperature", "temperature_anomaly"),
    "geothermal_flux": ("geothermal_flux",),
    "shelf_melt": ("shelf_melt",),
    "sea_level": ("sea_level",),
}


class Glacier:
    """Reads a glacier's files into one projection, checks them, and meshes it. Collective.

    A map is a number, an `InputFile` or a file's name. Numbers are in m, yr and Pa.

    Args:
        thickness, bed, surface: Any two maps.
        friction_coefficient: A map, for a friction law.
        friction_units: Those to which a file's friction coefficient is converted. The default
            suits `LinearFriction`; `Weertman` with exponent 3 takes "Pa m^-1/3 yr^1/3".
        surface_speed: An observed map, which may have gaps.
        surface_velocity_x, surface_velocity_y: Files, in place of the speed.
        surface_velocity_error: The standard error of the speed, or of each component, as a map.
        surface_velocity_error_x, surface_velocity_error_y: Files, in place of that.
        climate: Every record that the run needs is checked.
        start, duration: Of the run, in yr. With a duration the ice may spread, so its inputs
            must be known on the whole footprint.
        resolution: The length of the footprint's edges.
        finest: Grades the edges from `resolution` down to this, at grounding lines and on fast ice.
        outline: A file, or corners as rows of x and y. Without it, the margin is traced.
        buffer: Room round the traced margin. With a duration it is by default 3 cells, as far
            as there are data.
        refine: Moves the triangles to where the surface and the observed speed curve
            ("adapted"), or to where the ice is thin ("centroidal").
        mesh_file: A footprint from Gmsh or NetCDF, in place of a resolution.
        flowline: Whether the files are tables along a flowline.
        minimum_thickness, true_areas: As for `ExtrudedMesh`.
        crs: The projection to work in, and that of files without one; by default the first file's.
        sea: Whether there is a sea. Without one, elevations may count from anywhere.
        shelves: Whether the flow model will keep floating ice. It needs `bed`.
        constants: For the densities and the sea's level.

    Attributes:
        footprint: Its boundaries have names: "cuts" where it cuts through thick grounded ice,
            "left", "right", "front" and "back" along its box, and "side1" and so on for corners.
        crs: The footprint's projection, if one is known.
        constants: For the flow and the enthalpy. Without a sea, its level is below any bed.
        max_step: For a `Simulation` with adaptive steps, so that it skips no record of the climate.
    """

    def __init__(
        self,
        *,
        thickness: File | float | None = None,
        bed: File | float | None = None,
        surface: File | float | None = None,
        friction_coefficient: File | float | None = None,
        friction_units: str = "Pa yr/m",
        surface_speed: File | float | None = None,
        surface_velocity_x: File | None = None,
        surface_velocity_y: File | None = None,
        surface_velocity_error: File | float | None = None,
        surface_velocity_error_x: File | None = None,
        surface_velocity_error_y: File | None = None,
        climate: Climate | None = None,
        start: float = 0.0,
        duration: float | None = None,
        resolution: float | None = None,
        finest: float | None = None,
        outline: File | ArrayLike | None = None,
        buffer: float | None = None,
        refine: Literal["adapted", "centroidal"] | None = None,
        mesh_file: File | None = None,
        flowline: bool = False,
        minimum_thickness: float = 1.0,
        true_areas: bool = True,
        crs: str | None = None,
        sea: bool = True,
        shelves: bool = False,
        constants: Constants | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        constants = Constants() if constants is None else constants
        require_kind("constants", constants, Constants, "a Constants")
        require_kind("friction_units", friction_units, str, "text")
        require_flags(sea=sea, shelves=shelves, flowline=flowline, true_areas=true_areas)
        self.constants = constants if sea else replace(constants, sea_level=BELOW_ANY_BED)
        inputs = checked_inputs(
            self.constants,
            climate,
            has_sea=sea,
            thickness=thickness,
            bed=bed,
            surface=surface,
            friction_coefficient=friction_coefficient,
            friction_units=friction_units,
            surface_speed=surface_speed,
            surface_velocity_x=surface_velocity_x,
            surface_velocity_y=surface_velocity_y,
            surface_velocity_error=surface_velocity_error,
            surface_velocity_error_x=surface_velocity_error_x,
            surface_velocity_error_y=surface_velocity_error_y,
            start=start,
            duration=duration,
            resolution=resolution,
            finest=finest,
            outline=outline,
            buffer=buffer,
            refine=refine,
            mesh_file=mesh_file,
            flowline=flowline,
            minimum_thickness=minimum_thickness,
            true_areas=true_areas,
            crs=crs,
            shelves=shelves,
        )
        self._site = GlacierSite.read(inputs, comm)
        self.footprint = self._site.footprint(
            partial(require_room, comm, advice="raise resolution")
        )
        self.crs = self._site.maps.domain.crs
        self.max_step = self._site.climate.spacing

    def mesh(
        self,
        layers: int,
        *,
        exponent: float = 1.0,
        work: Callable[[FloatArray], ArrayLike] | None = None,
    ) -> ExtrudedMesh:
        """A new one over the footprint. The arguments are those of `ExtrudedMesh`. Collective."""
        least, geometry = self._site.inputs.minimum_thickness, self._site.geometry
        return ExtrudedMesh(
            self.footprint,
            layers,
            exponent=exponent,
            minimum_thickness=least,
            work=work,
            **geometry,
        )

    def map(self, name: str) -> Callable[[FloatArray], FloatArray]:
        """An input as a function of map coordinates, for `map_field` or `invert`.

        It is "thickness", "bed" or "surface", as the mesh takes them; "friction_coefficient"; or
        an observation or its error, which is NaN in its gaps. Components lie along the
        footprint's axes, whichever way those of the files point.
        """
        require_choice(
            "name", name, (*GEOMETRY_INPUTS, "friction_coefficient", *SPEED_INPUTS, *ERROR_INPUTS)
        )
        inputs, maps, observed = self._site.inputs, self._site.maps.maps, self._site.observed
        if name == "bed":
            return lambda x: base(maps, x.T)
        if name == "surface":
            return lambda x: surface_elevation(maps, x.T, inputs)
        if name in observed:
            return observed[name]
        if name not in maps:
            raise InputError(f"the Glacier was given no {name}")
        return as_function(maps[name])

    def sides(
        self,
        conditions: str | float | Mapping[str, str | float] | None = None,
        *,
        stokes: bool = False,
    ) -> Any:
        """For a flow model's `sides`. Collective.

        Args:
            conditions: "free", "no-slip", "free-slip", "observed" or an inflow in m/yr, for all
                sides or by a boundary's name. By default the cuts take the observed velocity or
                else have free slip, and the rest is free.
            stokes: Whether the model has a vertical velocity, which an observed side leaves free.
        """
        return self._site.sides(self.footprint, checked_sides(conditions), has_stokes=stokes)

    def forcing(self, name: str, mesh: ExtrudedMesh) -> Any:
        """A part of the climate, for the argument of this name, in a model on this mesh alone.

        `IceSheet` takes "mass_balance", "shelf_melt" and "sea_level". `Enthalpy` takes
        "surface_temperature" and "geothermal_flux". What changes with time refuses any time
        outside the glacier's start and duration.
        """
        require_choice("name", name, tuple(_PARTS))
        inputs = self._site.inputs
        if not inputs.given(*_PARTS[name]):
            raise InputError(f"the Glacier was given no climate with a {name}")
        require_kind("mesh", mesh, ExtrudedMesh, "an ExtrudedMesh")
        forcing = self._site.forcings(mesh)[name]
        span = None
        if any(map(self._site.climate.changes_with_time, _PARTS[name])):
            span = Span(name, "Glacier", inputs.start, inputs.duration or 0.0, "yr")
        if isinstance(forcing, RecordedForcing):
            return GuardedForcing(name, forcing, vertices_of(mesh), span)
        return forcing if span is None or not callable(forcing) else span.guarding(forcing)
