"""The settings of a user's sea ice, and the combinations that are refused."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cryofem.experiments.framework.settings import (
    TRUE_AREAS,
    ComponentFile,
    MapFile,
    OnEarth,
    Projection,
    Section,
    Unit,
    without_settings,
)
from cryofem.experiments.sea_ice.settings import SeaIceSettings
from cryofem.files.reading.inputs import SeaIceInputs, Spelling, checked_date
from cryofem.files.units_and_time import parse_quantity
from cryofem.files.writing import cell_grid as _cell_grid
from cryofem.files.writing import ugrid as _ugrid
from cryofem.forms.seaice import SeaIceConstants, coriolis_parameter
from cryofem.meshes.projections import require_projected


def _as_fraction(given: object) -> object:
    return parse_quantity(given, "1") if isinstance(given, str) else given


type Length = Annotated[float, Unit("m")]
type Speed = Annotated[float, Unit("m/s")]


class Mesh(Section):
    x: tuple[Length, Length] | None = Field(
        None, description="[least, greatest]. Without x, y and resolution, an input's own cells."
    )
    y: tuple[Length, Length] | None = Field(None, description="[least, greatest].")
    resolution: Length | None = Field(None, gt=0, description="The greatest side of a cell.")
    periodic: bool | Literal["x", "y"] = Field(
        False, description="Which opposite sides adjoin; true for both. Other sides are coasts."
    )
    true_areas: bool = TRUE_AREAS

    @model_validator(mode="after")
    def _require_all_or_none(self) -> Self:
        if len({value is None for value in (self.x, self.y, self.resolution)}) > 1:
            raise ValueError("give all of x, y and resolution, or none for an input's own cells")
        for name, extent in (("x", self.x), ("y", self.y)):
            if extent is not None and not extent[0] < extent[1]:
                raise ValueError(f"{name} must be [least, greatest], not {list(extent)} m")
        return self


class Inputs(Section):
    crs: Annotated[Projection, AfterValidator(require_projected)] | None = Field(
        None, description="The run's projection, and that of files without one; else the first's."
    )
    land: MapFile | None = Field(None, description="A mask that is nonzero on land.")
    sea: MapFile | None = Field(
        None, description="Or one that is nonzero at sea. Without either, missing ice is land."
    )
    thickness: MapFile | Length | None = Field(
        None, description="Ice volume per area of the sea, at the start."
    )
    floe_thickness: MapFile | Length | None = Field(
        None, description="In place of thickness: volume per ice-covered area."
    )
    concentration: MapFile | Annotated[float, BeforeValidator(_as_fraction)] = Field(
        description="The ice-covered share at the start, as a fraction or in %."
    )
    tracers: dict[str, MapFile | float] = Field(
        {}, description="Further amounts per area for the ice to carry, each as tracers.NAME."
    )
    wind_x: ComponentFile | Speed = Field(0.0, description="A constant, a map or a series in time.")
    wind_y: ComponentFile | Speed = Field(0.0, description="Likewise.")
    ocean_x: ComponentFile | Speed = Field(0.0, description="The current, likewise.")
    ocean_y: ComponentFile | Speed = Field(0.0, description="Likewise.")
    start_date: Annotated[str, BeforeValidator(checked_date)] | None = Field(
        None, description="The date at time 0; by default the first that all forcing has reached."
    )

    @model_validator(mode="after")
    def _require_one_of_each(self) -> Self:
        if self.land and self.sea:
            raise ValueError("give land or sea, not both")
        if (self.thickness is None) == (self.floe_thickness is None):
            raise ValueError("give exactly one of thickness and floe_thickness")
        tracers = {f"tracers.{name}": source for name, source in self.tracers.items()}
        for name, source in {"land": self.land, "sea": self.sea, **tracers}.items():
            if isinstance(source, MapFile) and source.units:
                raise ValueError(f"{name}.units has no effect: its values are taken as they are")
        for name in self.tracers.keys() & {*_ugrid.OWN_NAMES, *_cell_grid.OWN_NAMES}:
            raise ValueError(f"'{name}' cannot name a tracer: the output files use that name")
        return self


class Physics(Section):
    coriolis: Annotated[float, Unit("s^-1")] | None = Field(
        None,
        ge=-1e-3,
        le=1e-3,
        description="The Coriolis parameter; by default that of each place's latitude or, without "
        "a projection, the North Pole's.",
    )
    latitude: Annotated[float, Unit("deg")] | None = Field(
        None, ge=-90, le=90, description="In place of coriolis; negative in the south."
    )
    air_drag: float = Field(
        SeaIceConstants.air_drag, ge=0, le=0.1, description="The wind's drag coefficient."
    )
    water_drag: float = Field(
        SeaIceConstants.water_drag, ge=0, le=0.1, description="The ocean's drag coefficient."
    )

    @model_validator(mode="after")
    def _require_one_rotation(self) -> Self:
        if self.coriolis is not None and self.latitude is not None:
            raise ValueError("give coriolis or latitude, not both")
        return self

    @property
    def constants(self) -> SeaIceConstants:
        coriolis = SeaIceConstants.coriolis if self.coriolis is None else self.coriolis
        if self.latitude is not None:
            coriolis = float(coriolis_parameter(self.latitude))
        return SeaIceConstants(
            air_drag=self.air_drag, water_drag=self.water_drag, coriolis=coriolis
        )


class RegionSettings(SeaIceSettings, OnEarth):
    mesh: Mesh = Mesh()
    inputs: Inputs
    physics: Physics = Physics()

    def as_inputs(self) -> SeaIceInputs:
        """As the readers take them."""
        mesh, time = (
            dict(self.mesh),
            {n: getattr(self.time, n) for n in ("start", "duration", "step")},
        )
        names = {n: f"mesh.{n}" for n in mesh} | {n: f"time.{n}" for n in time} | {"box": "mesh"}
        return SeaIceInputs(
            called=Spelling("inputs", names), **without_settings(self.inputs), **mesh, **time
        )

    @model_validator(mode="after")
    def _require_a_grid(self) -> Self:
        if self.mesh.resolution is None and self.as_inputs().grid_source is None:
            raise ValueError(
                "neither a mask nor the initial ice is a map, so there are no cells to take: give "
                "mesh.x, mesh.y and mesh.resolution"
            )
        return self
