"""The settings of a user's glacier, and the combinations that are refused."""

from dataclasses import fields
from typing import Literal, Self, override

from pydantic import Field, model_validator

from cryofem.experiments.framework.settings import (
    TRUE_AREAS,
    MapFile,
    OnEarth,
    OutlineFile,
    Section,
    ShapeFile,
    without_settings,
)
from cryofem.experiments.glacier.inputs import (
    FRICTION_UNIT,
    THERMAL_INPUTS,
    Inputs,
    Length,
)
from cryofem.experiments.land_ice import Flow, Inversion, LandIce, Mesh
from cryofem.experiments.sites import sea_and_ice
from cryofem.files.reading.frames import SELECTORS
from cryofem.files.reading.inputs import MASS_BALANCE_INPUTS, SPEED_INPUTS, GlacierInputs, Spelling
from cryofem.files.reading.text import blaming


class GlacierMesh(Mesh):
    """The mesh: from a file, along a flowline, within an outline or traced from the thickness."""

    outline: list[tuple[Length, Length]] | OutlineFile | None = Field(
        None, description="A file, or corners as [[x, y], ...]. Without it, the margin is traced."
    )
    file: ShapeFile | None = Field(
        None, description="A footprint from Gmsh or NetCDF, in place of a resolution."
    )
    flowline: bool = Field(False, description="Whether the inputs are tables along a flowline.")
    refine: Literal["adapted", "centroidal"] | None = Field(
        None,
        description="Move the triangles to where the surface and the observed speed curve, or to "
        "where the ice is thin. Their number stays that of the resolution.",
    )
    buffer: Length | None = Field(
        None,
        ge=0,
        description="Room to advance round the traced margin. In a run through time it is by "
        "default 3 cells, as far as there are data.",
    )
    true_areas: bool = TRUE_AREAS


def _check_outline(mesh: GlacierMesh) -> None:
    from cryofem.meshes.footprints import checked_polygon

    if mesh.buffer is not None:
        raise ValueError("mesh.buffer has no effect with mesh.outline: widen the outline")
    if isinstance(mesh.outline, list):
        with blaming("mesh.outline"):
            checked_polygon(mesh.outline)


class GlacierInversion(Inversion):
    field: Literal["friction_coefficient", "rate_factor"] = Field(
        "friction_coefficient", description="What is fitted to the observed speed before the run."
    )


class Output(Section):
    grid: Literal["netcdf", "geotiff"] | None = Field(
        None, description="Also write the maps on an input's grid, in this format."
    )
    like: str | None = Field(None, description="That input; by default the first from a file.")


class GlacierSettings(LandIce, OnEarth):
    """A user's glacier."""

    mesh: GlacierMesh = GlacierMesh(layers=4)
    flow: Flow = Flow(model="blatter-pattyn")
    inputs: Inputs
    inversion: GlacierInversion | None = Field(None, description="Fits the observed speed.")
    output: Output = Output()

    def as_inputs(self) -> GlacierInputs:
        """As the readers take them. A setting and an input of the same name are the same."""
        mesh = without_settings(self.mesh)
        time = {"start": self.time.start, "duration": self.time.duration}
        given = without_settings(self.inputs) | mesh | sea_and_ice(self.inputs.constants)
        given |= {**time, "mesh_file": mesh["file"]}
        names = {n: f"mesh.{n}" for n in mesh} | {n: f"time.{n}" for n in time}
        return GlacierInputs(
            **{f.name: given[f.name] for f in fields(GlacierInputs) if f.name in given},
            called=Spelling("inputs", names | {"mesh_file": "mesh.file"}),
            friction_units=FRICTION_UNIT.given(dict(self.inputs)),
            takes_other_ice=self.initial is not None,
            may_equilibrate=self.thermal.steady,
        )

    @override
    def former_defaults(self) -> dict[str, object]:
        return {"inputs.sides": "free", "mesh.buffer": self.as_inputs().default_buffer}

    @model_validator(mode="after")
    def _decide_on_shelves(self) -> Self:
        kind, inputs = self.flow.registered, self.inputs
        always_floats = kind.on_land is kind.with_shelves
        is_for_shelves = kind.takes("coupling") and inputs.friction_coefficient is not None
        self.fill("inputs.shelves", inputs.sea and (always_floats or is_for_shelves))
        if always_floats and self.inputs.shelves != inputs.sea:
            raise ValueError(
                f"inputs.shelves: {self.flow.model} always has them where there is a sea"
            )
        if not self.inputs.shelves:
            if inputs.shelf_melt is not None:
                raise ValueError("inputs.shelf_melt has no effect without inputs.shelves")
            return self
        self.flow.require_floating_ice()
        if not inputs.sea:
            raise ValueError("inputs.shelves needs a sea")
        if inputs.bed is None:
            raise ValueError("ice shelves need inputs.bed: their base does not tell where it is")
        return self

    @model_validator(mode="after")
    def _require_a_footprint(self) -> Self:
        mesh, inputs = self.mesh, self.inputs
        if mesh.flowline or mesh.file is not None:
            self._refuse_other_footprints()
        if mesh.file is not None:
            return self
        if mesh.resolution is None:
            raise ValueError('mesh.resolution is required, as in resolution = "20 km"')
        if mesh.outline is not None:
            _check_outline(mesh)
            return self
        maps = [inputs.thickness] if inputs.thickness else [inputs.bed, inputs.surface]
        if not any(isinstance(values, MapFile) for values in maps):
            needed = "a table" if mesh.flowline else "mesh.outline"
            raise ValueError(f"a constant thickness has no margin to trace: give {needed}")
        if inputs.thickness == 0 and mesh.buffer is not None:
            raise ValueError("mesh.buffer has no effect without ice: the whole grid is meshed")
        return self

    def _refuse_other_footprints(self) -> None:
        mesh, inputs = self.mesh, self.inputs
        others = ["outline", "refine", *(["file"] if mesh.flowline else ["resolution", "buffer"])]
        unused = [f"mesh.{name}" for name in others if getattr(mesh, name) is not None]
        if mesh.flowline:
            unused += [f"inputs.{name}" for name in inputs.given("crs")]
            unused += ["output.grid"] * (self.output.grid is not None)
            for name in inputs.in_files():
                given = getattr(inputs, name)
                keys = ["crs", *SELECTORS * (given.file.suffix.lower() != ".nc")]
                unused += [f"inputs.{name}.{key}" for key in keys if getattr(given, key)]
        for key in unused:
            chosen = "mesh.flowline" if mesh.flowline else "mesh.file"
            raise ValueError(f"{key} has no effect with {chosen}")

    @model_validator(mode="after")
    def _require_something_to_fit(self) -> Self:
        inversion, inputs, model = self.inversion, self.inputs, self.flow.model
        if inversion is None:
            return self
        if inversion.field == "friction_coefficient" and inputs.friction_coefficient is None:
            raise ValueError("the inversion needs inputs.friction_coefficient as its first guess")
        if inversion.field == "rate_factor" and self.flow.depends_on_temperature:
            raise ValueError("the inversion needs a number in flow.rate_factor as its first guess")
        if inversion.source is not None:
            return self
        if not inputs.given(*SPEED_INPUTS):
            raise ValueError(
                "the inversion needs inputs.surface_speed, or inputs.surface_velocity_x and _y"
            )
        if not self.flow.registered.can_be_inverted(floating=bool(inputs.shelves)):
            raise ValueError(
                f"flow.model: {model}{' with shelves' * bool(inputs.shelves)} cannot be inverted. "
                "Invert with ssa, blatter-pattyn or stokes, and name that run in inversion.source"
            )
        return self

    @model_validator(mode="after")
    def _choose_the_output_grid(self) -> Self:
        output, files = self.output, self.inputs.in_files()
        if output.grid is None:
            if output.like is not None:
                raise ValueError("output.like has no effect without output.grid")
            return self
        if not files or output.like not in (None, *files):
            raise ValueError(
                "output.grid needs an input from a file, which output.like may name; "
                f"there are: {', '.join(files) or 'none'}"
            )
        self.fill("output.like", files[0])
        return self

    @model_validator(mode="after")
    def _match_the_climate_to_the_run(self) -> Self:
        """An explicit time.duration of 0 shows the first state of a run through time."""
        inputs, model = self.inputs, self.thermal.model
        if model == "none":
            for name in inputs.given(*THERMAL_INPUTS):
                raise ValueError(f"inputs.{name} has no effect without a thermal.model")
        elif missing := [
            n for n in ("surface_temperature", "geothermal_flux") if not inputs.given(n)
        ]:
            raise ValueError(
                f'thermal.model = "{model}" needs inputs.{" and inputs.".join(missing)}'
            )
        if self.time.duration is None:
            for name in inputs.given(
                *MASS_BALANCE_INPUTS,
                "shelf_melt",
                "sea_level",
                *([] if self.initial else ["lapse_rate"]),
            ):
                raise ValueError(f"inputs.{name} has no effect without a time.duration")
        return self
